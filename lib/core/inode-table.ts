/**
 * Reads, allocates and frees inodes. A cached `Inode` is a copy of its slot; changes reach the
 * table block only when their transaction succeeds, so undoing one means dropping the copy.
 */
import { LRUCache } from 'lru-cache';
import type { Block } from '../cache/block-cache.js';
import { CorruptionError } from '../errors.js';
import { fillBits, findBit, testBit } from '../layout/bitmap.js';
import { FILE_TYPE, FILE_TYPE_MASK, Inode } from '../layout/inode.js';
import { VolumeFullError } from './block-allocator.js';
import type { Volume } from './volume.js';

export class InodeTable {
  freeCount: number;
  private readonly cached: LRUCache<number, Inode>;
  /** The inodes that the open transaction has seen, so that each number names one object. */
  private readonly held = new Map<number, Inode>();
  private readonly changed = new Set<Inode>();

  private readonly dropChanged = (): void => this.changed.forEach(({ number }) => this.cached.delete(number));

  constructor(
    private readonly volume: Volume,
    capacity: number,
  ) {
    this.cached = new LRUCache({ maxSize: capacity, sizeCalculation: () => 1 });
    this.freeCount = volume.groups.total('freeInodes');
  }

  get(number: number): Inode {
    let inode = this.held.get(number) ?? this.cached.get(number);
    if (!inode) {
      inode = this.load(number);
      if (!inode.intact || !Number.isSafeInteger(inode.size))
        throw new CorruptionError(`inode ${number} is damaged`);
      this.cached.set(number, inode);
    }
    if (this.volume.inTransaction) this.held.set(number, inode);
    return inode;
  }

  modify(inode: Inode): void {
    if (this.changed.size === 0) this.volume.onRollback(this.dropChanged);
    this.changed.add(inode);
    this.held.set(inode.number, inode);
  }

  /** Writes the transaction's inodes into their table blocks. */
  store(): void {
    for (const inode of this.changed) {
      const { block, offset } = this.locate(inode.number);
      this.volume.cache.modify(block);
      inode.seal();
      inode.bytes.copy(block.data, offset);
      this.cached.set(inode.number, inode);
    }
  }

  /** Ends a transaction. */
  finish(): void {
    this.changed.clear();
    this.held.clear();
  }

  /** A blank inode, in the first group with room from its parent's on, among the first `groupCount`. */
  allocate(parent: number, mode: number, groupCount = this.volume.geometry.groupCount): Inode {
    const { geometry, groups } = this.volume;
    const { inodesPerGroup } = geometry;
    for (let step = 0; step < groupCount; step++) {
      const group = (geometry.groupOfInode(parent) + step) % groupCount;
      if (groups.get(group).freeInodes === 0) continue;
      const bitmap = groups.bitmap('inode', group, true);
      const reserved = Math.max(0, geometry.firstInode - 1 - group * inodesPerGroup);
      const bit = findBit(bitmap, reserved, inodesPerGroup, false);
      if (bit === inodesPerGroup) throw new CorruptionError(`group ${group} counts free inodes but has none`);
      fillBits(bitmap, bit, bit + 1, true);
      const descriptor = groups.get(group, true);
      descriptor.freeInodes--;
      this.count(-1);
      if ((mode & FILE_TYPE_MASK) === FILE_TYPE.directory) descriptor.directories++;
      const wasUsed = !groups.lazy || bit < inodesPerGroup - descriptor.unusedInodes;
      if (groups.lazy) descriptor.unusedInodes = Math.min(descriptor.unusedInodes, inodesPerGroup - bit - 1);
      const inode = this.load(group * inodesPerGroup + bit + 1);
      if (wasUsed && inode.linkCount > 0 && inode.intact) {
        throw new CorruptionError(`inode ${inode.number} is in use but marked free`);
      }
      inode.reset(mode, (inode.generation + 1) >>> 0, this.volume.now());
      this.modify(inode);
      return inode;
    }
    throw new VolumeFullError('inodes');
  }

  /** Frees an inode that holds no blocks any more. */
  free(inode: Inode): void {
    const { geometry, groups } = this.volume;
    const group = geometry.groupOfInode(inode.number);
    const bit = (inode.number - 1) % geometry.inodesPerGroup;
    const bitmap = groups.bitmap('inode', group, true);
    if (!testBit(bitmap, bit)) throw new CorruptionError(`inode ${inode.number} is in use but marked free`);
    fillBits(bitmap, bit, bit + 1, false);
    const descriptor = groups.get(group, true);
    descriptor.freeInodes++;
    this.count(1);
    if (inode.isDirectory && descriptor.directories > 0) descriptor.directories--;
    this.modify(inode);
    inode.size = 0;
    // A deletion time below the inode count would read as a link of the orphan list.
    inode.deletionTime = Math.max(this.volume.now().seconds >>> 0, geometry.inodeCount);
  }

  /** Called when the groups have changed under the table. */
  recount(): void {
    this.freeCount = this.volume.groups.total('freeInodes');
    this.cached.clear();
  }

  private count(change: number): void {
    this.freeCount += change;
    this.volume.onRollback(() => (this.freeCount -= change));
  }

  /** A copy of an inode's slot, which is neither verified nor cached. */
  load(number: number): Inode {
    const { inodeSize, checksumSeed } = this.volume.geometry;
    const { block, offset } = this.locate(number);
    return new Inode(number, Buffer.from(block.data.subarray(offset, offset + inodeSize)), checksumSeed);
  }

  private locate(number: number): { block: Block; offset: number } {
    const { geometry, groups, cache, blockSize } = this.volume;
    if (number < 1 || number > geometry.inodeCount) throw new CorruptionError(`there is no inode ${number}`);
    const position = ((number - 1) % geometry.inodesPerGroup) * geometry.inodeSize;
    const table = groups.get(geometry.groupOfInode(number)).inodeTable;
    return { block: cache.read(table + Math.floor(position / blockSize)), offset: position % blockSize };
  }
}
