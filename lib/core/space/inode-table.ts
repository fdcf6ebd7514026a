/**
 * Reads, allocates and frees inodes. A cached `Inode` is a copy of its slot; changes reach the
 * table block only when their transaction succeeds, so undoing one means dropping the copy.
 */
import { LRUCache } from 'lru-cache';
import type { Block } from '../../cache/block-cache.js';
import { CorruptionError } from '../../errors.js';
import { fillBits, findBit, testBit } from '../../layout/bitmap.js';
import {
  BASE_INODE_SIZE,
  EXTRA_INODE_SIZE,
  FILE_TYPE,
  FILE_TYPE_MASK,
  Inode,
  type Timestamp,
} from '../../layout/inodes/inode.js';
import { VolumeFullError } from './block-allocator.js';
import type { GroupHost, GroupTable } from './group-table.js';

export interface InodeHost extends Omit<GroupHost, 'zones'> {
  readonly groups: GroupTable;
  now(): Timestamp;
}

export class InodeTable {
  freeCount: number;
  private readonly cached: LRUCache<number, Inode>;
  /** Inodes evicted during the open transaction, which may still be holding them. */
  private readonly held = new Map<number, Inode>();
  private changed: Inode[] = [];
  /** For each group, a bit below which no inode is free. */
  private readonly firstFree = new Map<number, number>();
  private readonly dropChanged = (): void => {
    for (const { number } of this.changed) this.cached.delete(number);
    this.firstFree.clear();
  };

  constructor(
    private readonly volume: InodeHost,
    capacity: number,
  ) {
    this.cached = new LRUCache({
      maxSize: capacity,
      sizeCalculation: () => 1,
      dispose: (inode, number, reason) => {
        if (reason === 'evict' && volume.transactions.isOpen) this.held.set(number, inode);
      },
    });
    this.freeCount = volume.groups.total('freeInodes');
  }

  /** Within a transaction a number always names the same object, however small the cache. */
  get(number: number): Inode {
    let inode = this.cached.get(number) ?? this.held.get(number);
    if (inode) return inode;
    inode = this.load(number);
    if (!inode.intact || !Number.isSafeInteger(inode.size))
      throw new CorruptionError(`inode ${number} is damaged`);
    this.cached.set(number, inode);
    return inode;
  }

  modify(inode: Inode): void {
    if (inode.changing) return;
    inode.changing = true;
    if (this.changed.push(inode) === 1) this.volume.transactions.onRollback(this.dropChanged);
    if (this.cached.peek(inode.number) !== inode) this.cached.set(inode.number, inode);
  }

  /** Writes the inodes that have changed since the last call into their table blocks. */
  store(): void {
    for (const inode of this.changed) {
      if (!inode.changing) continue;
      inode.changing = false;
      const { block, offset } = this.locate(inode.number);
      this.volume.cache.modify(block);
      inode.seal();
      block.data.set(inode.bytes, offset);
    }
  }

  /** Ends a transaction. */
  finish(): void {
    for (const inode of this.changed) inode.changing = false;
    this.changed = [];
    if (this.held.size > 0) this.held.clear();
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
      const bit = findBit(bitmap, this.firstFree.get(group) ?? reserved, inodesPerGroup, false);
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
      this.reserveExtraFields(inode);
      this.modify(inode);
      this.firstFree.set(group, bit + 1);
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
    this.firstFree.delete(group);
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
    this.firstFree.clear();
  }

  /** A volume may ask new inodes to leave more room for future fields than we fill. */
  private reserveExtraFields(inode: Inode): void {
    const { superblock } = this.volume;
    const wanted = Math.max(superblock.minExtraInodeSize, superblock.wantExtraInodeSize);
    const fits = wanted % 4 === 0 && BASE_INODE_SIZE + wanted <= inode.bytes.length;
    if (wanted > EXTRA_INODE_SIZE && fits && superblock.has('extra_isize')) inode.extraSize = wanted;
  }

  private count(change: number): void {
    this.freeCount += change;
    this.volume.transactions.onRollback(() => (this.freeCount -= change));
  }

  /** A copy of an inode's slot, which is neither verified nor cached. */
  load(number: number): Inode {
    const { inodeSize, checksumSeed } = this.volume.geometry;
    const { block, offset } = this.locate(number);
    const bytes = Buffer.allocUnsafe(inodeSize);
    block.data.copy(bytes, 0, offset, offset + inodeSize);
    return new Inode(number, bytes, checksumSeed);
  }

  private locate(number: number): { block: Block; offset: number } {
    const { geometry, groups, cache, blockSize } = this.volume;
    if (number < 1 || number > geometry.inodeCount) throw new CorruptionError(`there is no inode ${number}`);
    const position = ((number - 1) % geometry.inodesPerGroup) * geometry.inodeSize;
    const table = groups.get(geometry.groupOfInode(number)).inodeTable;
    return { block: cache.read(table + Math.floor(position / blockSize)), offset: position % blockSize };
  }
}
