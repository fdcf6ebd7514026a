/** The superblock: the volume's parameters, 1024 bytes from its start, with backups in some groups. */
import { crc32c } from './checksum.js';
import { FEATURES, type Feature } from './features.js';
import { HASH_VERSION } from './directories/name-hash.js';
import type { Inode } from './inodes/inode.js';
import { bytes, split, struct, u16, u32, u8 } from './struct.js';

export const SUPERBLOCK_OFFSET = 1024;
export const SUPERBLOCK_SIZE = 1024;
export const SUPERBLOCK_MAGIC = 0xef53;
/** In `defaultMountOptions`: every new file takes its directory's group. */
export const BSD_GROUPS = 0x2;
/** The only `checksumType` that there is. */
export const CRC32C = 1;
/** The `journalBackupType` that says `journalBlockArea` is a copy of the journal inode's. */
const BACKUP_OF_BLOCK_AREA = 1;
/** The only `encoding` that there is: UTF-8, folded as in Unicode 12.1. */
export const UTF8_12_1 = 1;
/** The second flag only spares the kernel a search. */
const ENCODING_FLAG = { strict: 1, noFallback: 2 } as const;
export const CREATOR_HURD = 1;
export const STATE = { clean: 1, errors: 2 } as const;
export const SUPERBLOCK_FLAG = { signedHash: 1, unsignedHash: 2 } as const;

export const REVISION_0 = { firstInode: 11, inodeSize: 128 } as const;

const fields = {
  inodeCount: u32(0x0),
  blockCountLow: u32(0x4),
  blockCount64: split(u32(0x4), u32(0x150)),
  reservedBlocksLow: u32(0x8),
  reservedBlocks64: split(u32(0x8), u32(0x154)),
  freeBlocks: split(u32(0xc), u32(0x158)),
  freeInodes: u32(0x10),
  firstDataBlock: u32(0x14),
  logBlockSize: u32(0x18),
  logClusterSize: u32(0x1c),
  blocksPerGroup: u32(0x20),
  clustersPerGroup: u32(0x24),
  inodesPerGroup: u32(0x28),
  mountTime: split(u32(0x2c), u8(0x275)),
  writeTime: split(u32(0x30), u8(0x274)),
  mountCount: u16(0x34),
  maxMountCount: u16(0x36),
  magic: u16(0x38),
  state: u16(0x3a),
  errorPolicy: u16(0x3c),
  checkTime: split(u32(0x40), u8(0x277)),
  creator: u32(0x48),
  revision: u32(0x4c),
  reservedUid: u16(0x50),
  reservedGid: u16(0x52),
  firstInode: u32(0x54),
  inodeSize: u16(0x58),
  group: u16(0x5a),
  compatible: u32(0x5c),
  incompatible: u32(0x60),
  readOnlyCompatible: u32(0x64),
  uuid: bytes(0x68, 16),
  label: bytes(0x78, 16),
  reservedDescriptorBlocks: u16(0xce),
  journalInode: u32(0xe0),
  lastOrphan: u32(0xe8),
  hashSeed: bytes(0xec, 16),
  defaultHashVersion: u8(0xfc),
  journalBackupType: u8(0xfd),
  descriptorSize: u16(0xfe),
  defaultMountOptions: u32(0x100),
  firstMetaGroup: u32(0x104),
  creationTime: split(u32(0x108), u8(0x276)),
  journalBlockArea: bytes(0x10c, 60),
  journalSize: split(u32(0x14c), u32(0x148)),
  minExtraInodeSize: u16(0x15c),
  wantExtraInodeSize: u16(0x15e),
  flags: u32(0x160),
  /** Where a writer announces itself, with mmp. */
  mountProtectionBlock: split(u32(0x168), u32(0x16c)),
  logGroupsPerFlex: u8(0x174),
  checksumType: u8(0x175),
  /** A cached count of the volume's own blocks; 0 has the kernel count them. */
  overheadBlocks: u32(0x248),
  firstBackupGroup: u32(0x24c),
  secondBackupGroup: u32(0x250),
  /** The ciphers in use, for information. Each file's policy names its own. */
  encryptionModes: bytes(0x254, 4),
  storedChecksumSeed: u32(0x270),
  encoding: u16(0x27c),
  encodingFlags: u16(0x27e),
  orphanFileInode: u32(0x280),
  checksum: u32(0x3fc),
};

/** Counted from the start of the superblock. */
const FEATURE_BITS = new Map(
  Object.entries(FEATURES).map(([name, [set, flag]]) => [
    name,
    fields[set].offset * 8 + 31 - Math.clz32(flag),
  ]),
);

/** A view of exactly SUPERBLOCK_SIZE bytes. */
export class Superblock extends struct(fields) {
  has(feature: Feature): boolean {
    const bit = FEATURE_BITS.get(feature)!;
    return (this.bytes[this.at + (bit >> 3)] & (1 << (bit & 7))) !== 0;
  }

  enable(feature: Feature, enabled = true): void {
    const [set, flag] = FEATURES[feature];
    this[set] = (enabled ? this[set] | flag : this[set] & ~flag) >>> 0;
  }

  get blockCount(): number {
    return this.has('64bit') ? this.blockCount64 : this.blockCountLow;
  }

  set blockCount(count: number) {
    this.blockCount64 = count;
  }

  get reservedBlocks(): number {
    return this.has('64bit') ? this.reservedBlocks64 : this.reservedBlocksLow;
  }

  set reservedBlocks(count: number) {
    this.reservedBlocks64 = count;
  }

  get uuidText(): string {
    return this.uuid.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }

  /** Revision 0 has no features. This fills in the fields that it took for granted. */
  allowFeatures(): void {
    if (this.revision === 0) Object.assign(this, { revision: 1, ...REVISION_0 });
  }

  /** Keeps a copy of the journal's map, for repairs. */
  backUpJournal({ blockArea, size }: Inode): void {
    this.journalBlockArea = blockArea;
    this.journalSize = size;
    this.journalBackupType = BACKUP_OF_BLOCK_AREA;
  }

  /** The hash for a new index. The field may name one that no index root may. */
  get newIndexHashVersion(): number {
    return this.defaultHashVersion <= HASH_VERSION.tea ? this.defaultHashVersion : HASH_VERSION.halfMd4;
  }

  /** Whether the hashes take a name's bytes as signed. Where the volume does not say, we do. */
  get hashesSigned(): boolean {
    return (this.flags & SUPERBLOCK_FLAG.unsignedHash) === 0;
  }

  get statesHashSignedness(): boolean {
    return (this.flags & (SUPERBLOCK_FLAG.signedHash | SUPERBLOCK_FLAG.unsignedHash)) !== 0;
  }

  /** Whoever writes to an index calls this, or the next driver would choose for itself and miss names. */
  recordHashSignedness(): void {
    if (!this.statesHashSignedness) this.flags = (this.flags | SUPERBLOCK_FLAG.signedHash) >>> 0;
  }

  /** Whether case-insensitive directories refuse names that are not UTF-8. */
  get hasStrictEncoding(): boolean {
    return (this.encodingFlags & ENCODING_FLAG.strict) !== 0;
  }

  /** Named as `unsupportedFeatures` names the flags. */
  get unsupportedEncodings(): string[] {
    if (!this.has('casefold')) return [];
    if (this.encoding !== UTF8_12_1) return [`casefold with the unknown encoding ${this.encoding}`];
    const unknown = this.encodingFlags & ~(ENCODING_FLAG.strict | ENCODING_FLAG.noFallback);
    return unknown ? [`casefold with the unknown encoding flags 0x${unknown.toString(16)}`] : [];
  }

  /** What every other metadata checksum starts from; undefined without metadata_csum. */
  get checksumSeed(): number | undefined {
    return this.has('metadata_csum') ? this.seed : undefined;
  }

  /** The hashes of values in inodes start from it too, with checksums or without. */
  get seed(): number {
    return this.has('metadata_csum_seed') ? this.storedChecksumSeed : crc32c(0xffffffff, this.uuid);
  }

  get intact(): boolean {
    return !this.has('metadata_csum') || this.checksum === this.computeChecksum();
  }

  seal(): void {
    if (this.has('metadata_csum')) this.checksum = this.computeChecksum();
  }

  private computeChecksum(): number {
    return crc32c(0xffffffff, this.bytes.subarray(0, fields.checksum.offset));
  }
}
