/** An inode: its kinds, its flags and its checksum. */
import { crc32c, crc32cWord } from '../checksum.js';
import { clear } from '../struct.js';
import { BASE_INODE_SIZE, FIELD_END, InodeSlot, type Timestamp } from './slot.js';

export { BASE_INODE_SIZE, type Timestamp };

export const ROOT_INODE = 2;
export const RESIZE_INODE = 7;
export const JOURNAL_INODE = 8;
/** The unit in which an inode counts its blocks. */
export const SECTOR_SIZE = 512;
/** The extra fields that we fill in a new inode. */
export const EXTRA_INODE_SIZE = 32;

export const FILE_TYPE_MASK = 0o170000;
export const FILE_TYPE = {
  fifo: 0o010000,
  character: 0o020000,
  directory: 0o040000,
  block: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
} as const;
export const FILE_TYPES: readonly number[] = Object.values(FILE_TYPE);

/** One more than the largest user or group ID. To chown it means "unchanged". */
export const NO_ID = 2 ** 32 - 1;

export const SET_UID = 0o4000;
export const SET_GID = 0o2000;

export const INODE_FLAG = {
  secureDeletion: 0x1,
  undeletable: 0x2,
  compress: 0x4,
  sync: 0x8,
  immutable: 0x10,
  appendOnly: 0x20,
  noDump: 0x40,
  noAtime: 0x80,
  noCompress: 0x400,
  encrypted: 0x800,
  index: 0x1000,
  journalData: 0x4000,
  noTail: 0x8000,
  directorySync: 0x10000,
  topDirectory: 0x20000,
  hugeFile: 0x40000,
  extents: 0x80000,
  attributeValue: 0x200000,
  inlineData: 0x10000000,
  casefolded: 0x40000000,
} as const;

export interface DeviceNumber {
  readonly major: number;
  readonly minor: number;
}

/** The 32-bit form, which the disk and the kernel's interfaces share. */
export const packDevice = ({ major, minor }: DeviceNumber): number =>
  ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;

export const unpackDevice = (packed: number): DeviceNumber => ({
  major: (packed >>> 8) & 0xfff,
  minor: (packed & 0xff) | ((packed >>> 12) & 0xfff00),
});

const BLOCK_AREA = { start: 0x28, end: 0x64 };

/** A view of exactly one slot of an inode table. */
export class Inode extends InodeSlot {
  /** Whether the open transaction has announced a change. */
  changing = false;
  /** What the core has worked out from this copy of the inode, and keeps for as long. */
  map: unknown = undefined;
  names: unknown = undefined;
  private area: Buffer | undefined = undefined;
  private seed: { readonly generation: number; readonly value: number } | undefined = undefined;

  constructor(
    readonly number: number,
    bytes: Buffer,
    private readonly volumeSeed: number | undefined,
  ) {
    super(bytes);
  }

  /** A view of the 60 bytes that hold the block map, or whatever stands in its place. */
  get blockArea(): Buffer {
    return (this.area ??= this.bytes.subarray(BLOCK_AREA.start, BLOCK_AREA.end));
  }

  set blockArea(contents: Buffer) {
    this.blockArea.fill(0, contents.copy(this.blockArea));
  }

  get type(): number {
    return this.mode & FILE_TYPE_MASK;
  }

  get isDirectory(): boolean {
    return (this.mode & FILE_TYPE_MASK) === FILE_TYPE.directory;
  }

  get isFile(): boolean {
    return (this.mode & FILE_TYPE_MASK) === FILE_TYPE.file;
  }

  get isSymlink(): boolean {
    return this.type === FILE_TYPE.symlink;
  }

  get isDevice(): boolean {
    const { type } = this;
    return type === FILE_TYPE.block || type === FILE_TYPE.character;
  }

  /** False where the block area holds something else: a device number, a short target or inline data. */
  get hasBlockMap(): boolean {
    if (this.hasFlag(INODE_FLAG.inlineData)) return false;
    return this.isFile || this.isDirectory || (this.isSymlink && this.size >= this.blockArea.length);
  }

  /** For `st_blocks`. Inline data counts too, or `tar -S` would take the file for one hole. */
  shownSectors(blockSize: number): number {
    const { flags, sectors } = this;
    const held = flags & INODE_FLAG.hugeFile ? (sectors * blockSize) / SECTOR_SIZE : sectors;
    return flags & INODE_FLAG.inlineData ? held + Math.ceil(this.size / SECTOR_SIZE) : held;
  }

  get hasBirthTime(): boolean {
    return this.reaches(FIELD_END.birthTime);
  }

  hasFlag(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  /** Whether this directory's stored names are compared folded. Ciphertext cannot be. */
  get foldsNames(): boolean {
    return this.hasFlag(INODE_FLAG.casefolded) && !this.hasFlag(INODE_FLAG.encrypted);
  }

  /** Whether this directory's entries hold their hashes, which only the key could work out. */
  get carriesHashes(): boolean {
    return this.hasFlag(INODE_FLAG.casefolded) && this.hasFlag(INODE_FLAG.encrypted);
  }

  get device(): DeviceNumber {
    return unpackDevice(this.narrowDevice || this.wideDevice);
  }

  set device(device: DeviceNumber) {
    const packed = packDevice(device);
    this.narrowDevice = packed <= 0xffff ? packed : 0;
    this.wideDevice = packed <= 0xffff ? 0 : packed;
  }

  /** What the checksums of this inode and its metadata blocks start from. */
  get checksumSeed(): number | undefined {
    if (this.volumeSeed === undefined) return undefined;
    const { generation } = this;
    if (this.seed?.generation !== generation) {
      this.seed = { generation, value: crc32cWord(crc32cWord(this.volumeSeed, this.number), generation) };
    }
    return this.seed.value;
  }

  /** Blanks the inode for a new file. */
  reset(mode: number, generation: number, now: Timestamp): void {
    clear(this.bytes);
    if (this.bytes.length > BASE_INODE_SIZE) {
      this.extraSize = EXTRA_INODE_SIZE;
      this.birthTime = now;
    }
    this.mode = mode;
    this.generation = generation;
    this.atime = this.ctime = this.mtime = now;
  }

  get intact(): boolean {
    if (this.reaches(this.bytes.length + 1)) return false;
    const stored = this.checksum;
    this.seal();
    const intact = this.checksum === stored;
    if (!intact) this.checksum = stored;
    return intact;
  }

  seal(): void {
    const { checksumSeed } = this;
    if (checksumSeed === undefined) return;
    this.checksum = 0;
    this.checksum = crc32c(checksumSeed, this.bytes);
  }

  /** Only its low half where the inode has no room for more. */
  private get checksum(): number {
    return this.checksumLow | (this.reaches(FIELD_END.checksumHigh) ? this.checksumHigh << 16 : 0);
  }

  private set checksum(value: number) {
    this.checksumLow = value & 0xffff;
    if (this.reaches(FIELD_END.checksumHigh)) this.checksumHigh = value >>> 16;
  }
}
