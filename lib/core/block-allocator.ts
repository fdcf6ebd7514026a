/**
 * Hands out runs of blocks: at the goal if that is free, else the first run that fits from the
 * goal's group on, else any. A freed run stays marked until the next write-back, so that nothing
 * overwrites it while the disk still points to it.
 */
import { CorruptionError, InodefsError } from '../errors.js';
import { fillBits, findBit, testBit } from '../layout/bitmap.js';
import type { Inode } from '../layout/inode.js';
import type { Volume } from './volume.js';

export interface Run {
  readonly start: number;
  readonly length: number;
}

export class BlockAllocator {
  /** Blocks that can be allocated now. */
  available: number;
  /** Runs freed since the last write-back. None crosses a group boundary. */
  readonly pending: Run[] = [];
  /** For each group, a length that no free run in it exceeds. Spares rescanning fragmented groups. */
  private readonly longest: Uint32Array;

  constructor(private readonly volume: Volume) {
    this.available = volume.groups.total('freeBlocks');
    this.longest = new Uint32Array(volume.geometry.groupCount).fill(volume.geometry.blocksPerGroup);
  }

  /** Returns what undoes this object's share of a transaction. */
  savepoint(): () => void {
    const { available } = this;
    const { length } = this.pending;
    return () => {
      if (this.available !== available) this.longest.fill(this.volume.geometry.blocksPerGroup);
      this.available = available;
      this.pending.length = length;
    };
  }

  /** Between 1 and `count` contiguous blocks for `inode`. A goal of 0 means near the inode. */
  allocate(inode: Inode, goal: number, count: number): Run {
    const { geometry, groups, superblock, caller } = this.volume;
    const privileged =
      caller.uid === 0 ||
      caller.uid === superblock.reservedUid ||
      (caller.gid !== 0 && caller.gid === superblock.reservedGid);
    const wanted = Math.min(count, this.available - (privileged ? 0 : superblock.reservedBlocks));
    const run = wanted > 0 ? this.find(inode, goal, wanted) : undefined;
    if (!run) throw new InodefsError('ENOSPC', 'the volume has no free blocks');
    const group = geometry.groupOfBlock(run.start);
    const bit = run.start - geometry.groupStart(group);
    fillBits(groups.bitmap('block', group, true), bit, bit + run.length, true);
    groups.get(group, true).freeBlocks -= run.length;
    this.available -= run.length;
    this.charge(inode, run.length);
    return run;
  }

  free(inode: Inode, start: number, length: number): void {
    const { geometry, cache } = this.volume;
    this.assertData(start, length);
    for (let block = start, end = start + length; block < end;) {
      const next = Math.min(end, geometry.groupStart(geometry.groupOfBlock(block) + 1));
      this.pending.push({ start: block, length: next - block });
      while (block < next) cache.forget(block++);
    }
    this.charge(inode, -length);
  }

  assertData(start: number, length: number): void {
    const { firstDataBlock, blockCount } = this.volume.geometry;
    if (start > firstDataBlock && start + length <= blockCount) return;
    throw new CorruptionError(`a run of ${length} blocks at block ${start} lies outside the volume`);
  }

  /** Makes the freed runs available. Runs in the last transaction before each write-back. */
  releasePending(): void {
    const { geometry, groups } = this.volume;
    for (const { start, length } of this.pending) {
      const group = geometry.groupOfBlock(start);
      const bitmap = groups.bitmap('block', group, true);
      const bit = start - geometry.groupStart(group);
      if (findBit(bitmap, bit, bit + length, false) < bit + length) {
        throw new CorruptionError(`a file held free blocks near block ${start}`);
      }
      fillBits(bitmap, bit, bit + length, false);
      groups.get(group, true).freeBlocks += length;
      this.available += length;
      this.longest[group] = geometry.blocksPerGroup;
    }
    this.pending.length = 0;
  }

  private charge(inode: Inode, blocks: number): void {
    const sectors = inode.sectors + (blocks * this.volume.blockSize) / 512;
    if (sectors < 0) throw new CorruptionError(`inode ${inode.number} holds more blocks than it counts`);
    if (sectors >= 2 ** 32 && !this.volume.superblock.has('huge_file')) {
      throw new InodefsError('EFBIG', 'a file cannot hold 2 TiB on a volume without huge_file');
    }
    this.volume.modify(inode);
    inode.sectors = sectors;
  }

  private find(inode: Inode, goal: number, wanted: number): Run | undefined {
    const { geometry, groups } = this.volume;
    const aimed = goal > geometry.firstDataBlock && goal < geometry.blockCount;
    const home = aimed ? geometry.groupOfBlock(goal) : geometry.groupOfInode(inode.number);
    if (aimed && groups.get(home).freeBlocks > 0) {
      const bitmap = groups.bitmap('block', home);
      const bit = goal - geometry.groupStart(home);
      const limit = Math.min(bit + wanted, geometry.groupLength(home));
      if (!testBit(bitmap, bit)) return { start: goal, length: findBit(bitmap, bit, limit, true) - bit };
    }
    for (let least = Math.min(wanted, geometry.blocksPerGroup); least > 0; least >>= 1) {
      for (let step = 0; step < geometry.groupCount; step++) {
        const run = this.findInGroup((home + step) % geometry.groupCount, least, wanted);
        if (run) return run;
      }
    }
    return undefined;
  }

  private findInGroup(group: number, least: number, wanted: number): Run | undefined {
    const { geometry, groups } = this.volume;
    if (this.longest[group] < least) return undefined;
    let longest = groups.get(group).freeBlocks;
    if (longest >= least) {
      const bitmap = groups.bitmap('block', group);
      const end = geometry.groupLength(group);
      longest = 0;
      for (let bit = findBit(bitmap, 0, end, false); bit < end;) {
        const length = findBit(bitmap, bit, Math.min(end, bit + wanted), true) - bit;
        if (length >= least) return { start: geometry.groupStart(group) + bit, length };
        longest = Math.max(longest, length);
        bit = findBit(bitmap, bit + length, end, false);
      }
    }
    this.longest[group] = longest;
    return undefined;
  }
}
