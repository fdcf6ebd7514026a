/** Where things lie, worked out from a superblock. A `Geometry` exists only for numbers that agree. */
import { CorruptionError } from '../errors.js';
import { REVISION_0, SUPERBLOCK_OFFSET, type Superblock } from './superblock.js';

const isPowerOfTwo = (value: number): boolean => value >= 1 && Number.isInteger(Math.log2(value));

/** With sparse_super, the powers of 3, 5 and 7 have backups. */
const SPARSE_GROUPS = new Set<number>();
for (const base of [3, 5, 7]) for (let power = 1; power < 2 ** 32; power *= base) SPARSE_GROUPS.add(power);

export class Geometry {
  readonly blockSize: number;
  readonly blockCount: number;
  readonly firstDataBlock: number;
  readonly blocksPerGroup: number;
  /** The bits of a block bitmap. Only bigalloc makes a cluster more than a block. */
  readonly clustersPerGroup: number;
  readonly groupCount: number;
  readonly inodeCount: number;
  readonly inodesPerGroup: number;
  readonly inodeSize: number;
  /** The inodes before this one are reserved. */
  readonly firstInode: number;
  readonly inodeTableBlocks: number;
  readonly descriptorSize: number;
  readonly descriptorsPerBlock: number;
  readonly descriptorBlocks: number;
  readonly checksumSeed: number | undefined;
  /** The descriptor blocks that follow each superblock. meta_bg spreads the rest over the volume. */
  readonly leadingDescriptorBlocks: number;

  constructor(private readonly superblock: Superblock) {
    const check = (holds: boolean, what: string): void => {
      if (!holds) throw new CorruptionError(`the superblock is damaged: impossible ${what}`);
    };
    check(superblock.logBlockSize <= 6, 'block size');
    const blockSize = (this.blockSize = 1024 << superblock.logBlockSize);
    this.blockCount = superblock.blockCount;
    this.firstDataBlock = superblock.firstDataBlock;
    this.blocksPerGroup = superblock.blocksPerGroup;
    this.inodeCount = superblock.inodeCount;
    this.inodesPerGroup = superblock.inodesPerGroup;
    this.inodeSize = superblock.revision === 0 ? REVISION_0.inodeSize : superblock.inodeSize;
    this.firstInode = superblock.revision === 0 ? REVISION_0.firstInode : superblock.firstInode;
    this.descriptorSize = superblock.has('64bit') ? superblock.descriptorSize : 32;
    this.groupCount = Math.ceil((this.blockCount - this.firstDataBlock) / this.blocksPerGroup);
    this.inodeTableBlocks = Math.ceil((this.inodesPerGroup * this.inodeSize) / blockSize);
    this.descriptorsPerBlock = blockSize / this.descriptorSize;
    this.descriptorBlocks = Math.ceil(this.groupCount / this.descriptorsPerBlock);
    this.leadingDescriptorBlocks = superblock.has('meta_bg')
      ? superblock.firstMetaGroup
      : this.descriptorBlocks;
    this.checksumSeed = superblock.checksumSeed;

    // A small descriptor counts in 16 bits, which is less than a large block has.
    const most = Math.min(blockSize * 8, this.descriptorSize > 32 ? Infinity : 0xffff);
    const fitsBitmap = (count: number): boolean => count >= 8 && count <= most;
    const sizeFrom = (least: number, size: number): boolean =>
      isPowerOfTwo(size / least) && size <= blockSize;
    const clustered = superblock.has('bigalloc');
    this.clustersPerGroup = clustered ? superblock.clustersPerGroup : this.blocksPerGroup;
    check(fitsBitmap(this.clustersPerGroup), 'blocks per group');
    check(clustered || this.firstDataBlock === this.superblockLocation(0), 'first data block');
    check(fitsBitmap(this.inodesPerGroup), 'inodes per group');
    check(sizeFrom(128, this.inodeSize), 'inode size');
    check(sizeFrom(superblock.has('64bit') ? 64 : 32, this.descriptorSize), 'group descriptor size');
    check(
      this.groupCount > 0 && this.groupCount * this.inodesPerGroup === this.inodeCount,
      'block or inode count',
    );
    check(this.firstInode >= 11 && this.firstInode <= this.inodeCount, 'first inode');
    check(this.leadingDescriptorBlocks <= this.descriptorBlocks, 'first meta group');
  }

  groupStart(group: number): number {
    return this.firstDataBlock + group * this.blocksPerGroup;
  }

  /** The last group may be short. */
  groupLength(group: number): number {
    return Math.min(this.blocksPerGroup, this.blockCount - this.groupStart(group));
  }

  groupOfBlock(block: number): number {
    return Math.floor((block - this.firstDataBlock) / this.blocksPerGroup);
  }

  groupOfInode(inode: number): number {
    return Math.floor((inode - 1) / this.inodesPerGroup);
  }

  hasSuperblock(group: number): boolean {
    const { superblock } = this;
    if (group === 0) return true;
    if (superblock.has('sparse_super2')) {
      return group === superblock.firstBackupGroup || group === superblock.secondBackupGroup;
    }
    return !superblock.has('sparse_super') || SPARSE_GROUPS.has(group);
  }

  /** The groups after the first that hold a copy of the superblock. */
  backupGroups(): number[] {
    const groups = Array.from({ length: this.groupCount - 1 }, (_, index) => index + 1);
    return groups.filter((group) => this.hasSuperblock(group));
  }

  /** The block that holds a group's copy of the superblock. */
  superblockLocation(group: number): number {
    return group === 0 ? Math.floor(SUPERBLOCK_OFFSET / this.blockSize) : this.groupStart(group);
  }

  /** Where the primary copy of the `index`th block of descriptors is. */
  descriptorLocation(index: number): number {
    if (index < this.leadingDescriptorBlocks) return this.superblockLocation(0) + 1 + index;
    const group = index * this.descriptorsPerBlock;
    return this.superblockLocation(group) + Number(this.hasSuperblock(group));
  }

  /** How many blocks at the start of a group hold the superblock, descriptors and room for more of them. */
  headerBlocks(group: number): number {
    const copy = Number(this.hasSuperblock(group));
    if (Math.floor(group / this.descriptorsPerBlock) < this.leadingDescriptorBlocks) {
      return copy * (1 + this.leadingDescriptorBlocks + this.superblock.reservedDescriptorBlocks);
    }
    const place = group % this.descriptorsPerBlock;
    return copy + Number(place <= 1 || place === this.descriptorsPerBlock - 1);
  }
}
