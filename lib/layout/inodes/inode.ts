/** An inode: 128 bytes that every revision has, then `extraSize` bytes of later fields. */
import { crc32c, crc32cWord } from '../checksum.js';
import { bytes, readU32, split, struct, u16, u32, writeU32, type Field } from '../struct.js';

export const ROOT_INODE = 2;
export const RESIZE_INODE = 7;
export const JOURNAL_INODE = 8;
/** The unit in which an inode counts its blocks. */
export const SECTOR_SIZE = 512;
export const BASE_INODE_SIZE = 128;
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

export interface Timestamp {
  readonly seconds: number;
  readonly nanoseconds: number;
}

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

const blockArea = bytes(0x28, 60);
const extraSize = u16(0x80);
const checksumLow = u16(0x7c);
const checksumHigh = u16(0x82);

const reaches = (inode: Buffer, end: number): boolean =>
  inode.length > BASE_INODE_SIZE && BASE_INODE_SIZE + extraSize.read(inode, 0) >= end;

/** Signed seconds. The extra word, where there is room, adds two high bits and the nanoseconds. */
const timestamp = (offset: number, extraOffset: number): Field<Timestamp> => ({
  offset,
  read(inode) {
    const extra = reaches(inode, extraOffset + 4) ? readU32(inode, extraOffset) : 0;
    return { seconds: (readU32(inode, offset) | 0) + (extra & 3) * 2 ** 32, nanoseconds: extra >>> 2 };
  },
  write(inode, _, time) {
    const wide = reaches(inode, extraOffset + 4);
    const seconds = Math.min(Math.max(time.seconds, -(2 ** 31)), (wide ? 2 ** 34 : 2 ** 32) - 2 ** 31 - 1);
    writeU32(inode, offset, seconds);
    const nanoseconds = seconds === time.seconds ? time.nanoseconds : 0;
    if (wide) writeU32(inode, extraOffset, nanoseconds * 4 + (seconds - (seconds | 0)) / 2 ** 32);
  },
});

const fields = {
  mode: u16(0x0),
  uid: split(u16(0x2), u16(0x78)),
  size: split(u32(0x4), u32(0x6c)),
  atime: timestamp(0x8, 0x8c),
  ctime: timestamp(0xc, 0x84),
  mtime: timestamp(0x10, 0x88),
  /** For an inode on the orphan list, the next orphan instead. */
  deletionTime: u32(0x14),
  gid: split(u16(0x18), u16(0x7a)),
  linkCount: u16(0x1a),
  sectors: split(u32(0x1c), u16(0x74)),
  flags: u32(0x20),
  narrowDevice: u32(0x28),
  wideDevice: u32(0x2c),
  generation: u32(0x64),
  attributeBlock: split(u32(0x68), u16(0x76)),
  /** This and what follows exist only in inodes larger than BASE_INODE_SIZE. */
  extraSize,
  birthTime: timestamp(0x90, 0x94),
};

/** A view of exactly one slot of an inode table. */
export class Inode extends struct(fields) {
  /** Whether the open transaction has announced a change. */
  changing = false;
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
    return (this.area ??= blockArea.read(this.bytes, 0));
  }

  set blockArea(contents: Buffer) {
    blockArea.write(this.bytes, 0, contents);
  }

  get type(): number {
    return this.mode & FILE_TYPE_MASK;
  }

  get isDirectory(): boolean {
    return this.type === FILE_TYPE.directory;
  }

  get isFile(): boolean {
    return this.type === FILE_TYPE.file;
  }

  get isSymlink(): boolean {
    return this.type === FILE_TYPE.symlink;
  }

  get isDevice(): boolean {
    return this.type === FILE_TYPE.block || this.type === FILE_TYPE.character;
  }

  /** False where the block area holds something else: a device number, a short target or inline data. */
  get hasBlockMap(): boolean {
    if (this.hasFlag(INODE_FLAG.inlineData)) return false;
    return this.isFile || this.isDirectory || (this.isSymlink && this.size >= this.blockArea.length);
  }

  /** For `st_blocks`. Inline data counts too, or `tar -S` would take the file for one hole. */
  shownSectors(blockSize: number): number {
    const held = this.sectors * (this.hasFlag(INODE_FLAG.hugeFile) ? blockSize / SECTOR_SIZE : 1);
    return held + (this.hasFlag(INODE_FLAG.inlineData) ? Math.ceil(this.size / SECTOR_SIZE) : 0);
  }

  get hasBirthTime(): boolean {
    return reaches(this.bytes, fields.birthTime.offset + 4);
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
    this.bytes.fill(0);
    if (this.bytes.length > BASE_INODE_SIZE) {
      this.extraSize = EXTRA_INODE_SIZE;
      this.birthTime = now;
    }
    this.mode = mode;
    this.generation = generation;
    this.atime = this.ctime = this.mtime = now;
  }

  get intact(): boolean {
    if (reaches(this.bytes, this.bytes.length + 1)) return false;
    const { bytes } = this;
    const wide = reaches(bytes, checksumHigh.offset + 2);
    const low = checksumLow.read(bytes, 0);
    const high = wide ? checksumHigh.read(bytes, 0) : 0;
    this.seal();
    if (low === checksumLow.read(bytes, 0) && (!wide || high === checksumHigh.read(bytes, 0))) return true;
    checksumLow.write(bytes, 0, low);
    if (wide) checksumHigh.write(bytes, 0, high);
    return false;
  }

  seal(): void {
    const { bytes, checksumSeed } = this;
    if (checksumSeed === undefined) return;
    const wide = reaches(bytes, checksumHigh.offset + 2);
    checksumLow.write(bytes, 0, 0);
    if (wide) checksumHigh.write(bytes, 0, 0);
    const checksum = crc32c(checksumSeed, bytes);
    checksumLow.write(bytes, 0, checksum & 0xffff);
    if (wide) checksumHigh.write(bytes, 0, checksum >>> 16);
  }
}
