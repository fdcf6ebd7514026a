/**
 * Hands out the inodes and blocks of a volume that was just formatted, each after the last, and does
 * the accounts for many at once. That spares a small file nearly all of the work of the allocators.
 * Nothing else may allocate an inode, and `settleBlocks` must come before anything else takes a block.
 */
import type { Block } from '../../../cache/block-cache.js';
import { VolumeFullError } from '../../../core/space/block-allocator.js';
import type { Volume } from '../../../core/volume/volume.js';
import { fillBits, findBit } from '../../../layout/bitmap.js';
import { Inode } from '../../../layout/inodes/inode.js';

export class FreshSpace {
  /** The block after the last that was handed out. */
  goal = 0;
  /** The blocks from `unsettled` up to `goal` are taken but not marked; from there up to `end` they are free. */
  private unsettled = 0;
  private end = 0;
  private lastInode: number;
  private tableBlock: Block | undefined;
  private readonly directories = new Map<number, number>();

  constructor(private readonly volume: Volume) {
    this.lastInode = Math.max(volume.geometry.firstInode, volume.superblock.orphanFileInode);
  }

  /** The next slot of the inode table itself, to be filled and sealed within this transaction. */
  takeInode(isDirectory: boolean): Inode {
    const { inodeSize, checksumSeed } = this.volume.geometry;
    const offset = this.takeSlot(isDirectory);
    return new Inode(
      this.lastInode,
      this.tableBlock!.data.subarray(offset, offset + inodeSize),
      checksumSeed,
    );
  }

  get nextInode(): number {
    return this.lastInode + 1;
  }

  /** Takes `nextInode` for a file whose inode has been encoded already. */
  putInode(bytes: Buffer): void {
    const offset = this.takeSlot(false);
    this.tableBlock!.data.set(bytes, offset);
  }

  /** Returns where it lies in `tableBlock`. */
  private takeSlot(isDirectory: boolean): number {
    const { geometry, groups, cache, blockSize } = this.volume;
    const { inodeSize } = geometry;
    if (this.lastInode === geometry.inodeCount) throw new VolumeFullError('inodes');
    const position = (this.lastInode++ % geometry.inodesPerGroup) * inodeSize;
    const offset = position % blockSize;
    const group = geometry.groupOfInode(this.lastInode);
    if (offset === 0 || !this.tableBlock) {
      const number = groups.get(group).inodeTable + (position - offset) / blockSize;
      this.tableBlock = offset === 0 ? cache.create(number) : cache.read(number);
      cache.modify(this.tableBlock);
    }
    if (isDirectory) this.directories.set(group, (this.directories.get(group) ?? 0) + 1);
    return offset;
  }

  /** The first of `count` blocks at the goal, or 0 if they are not all free. */
  takeBlocks(count: number): number {
    const { geometry, groups } = this.volume;
    if (this.end === 0 && this.goal > 0 && this.goal < geometry.blockCount) {
      const group = geometry.groupOfBlock(this.goal);
      const start = geometry.groupStart(group);
      this.unsettled = this.goal;
      this.end =
        start + findBit(groups.bitmap('block', group), this.goal - start, geometry.groupLength(group), true);
    }
    if (this.goal + count > this.end) return 0;
    this.goal += count;
    return this.goal - count;
  }

  settleBlocks(): void {
    const { geometry, groups, blocks } = this.volume;
    const count = this.end === 0 ? 0 : this.goal - this.unsettled;
    this.end = 0;
    if (count === 0) return;
    const group = geometry.groupOfBlock(this.unsettled);
    const bit = this.unsettled - geometry.groupStart(group);
    fillBits(groups.bitmap('block', group, true), bit, bit + count, true);
    groups.get(group, true).freeBlocks -= count;
    blocks.freeCount -= count;
  }

  /** Call as each transaction ends: the cache may drop a block between two. */
  leaveTransaction(): void {
    this.tableBlock = undefined;
  }

  finish(): void {
    const { geometry, groups, inodes } = this.volume;
    const { inodesPerGroup } = geometry;
    this.settleBlocks();
    for (let group = 0; group * inodesPerGroup < this.lastInode; group++) {
      const used = Math.min(inodesPerGroup, this.lastInode - group * inodesPerGroup);
      fillBits(groups.bitmap('inode', group, true), 0, used, true);
      const descriptor = groups.get(group, true);
      descriptor.freeInodes = inodesPerGroup - used;
      descriptor.directories += this.directories.get(group) ?? 0;
      if (groups.lazy) descriptor.unusedInodes = descriptor.freeInodes;
    }
    inodes.freeCount = geometry.inodeCount - this.lastInode;
  }
}
