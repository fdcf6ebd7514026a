/**
 * Reads, allocates and frees inodes. A cached `Inode` is a copy of its slot; changes reach the
 * table block only when their transaction succeeds, so undoing one means dropping the copy. The slot
 * gets its checksum once a commit.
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

const RECENT_INODES = 64;

export interface InodeHost extends Omit<GroupHost, 'zones'> {
  readonly groups: GroupTable;
  now(): Timestamp;
}

export class InodeTable {
  freeCount: number;
  private readonly cached: LRUCache<number, Inode>;
  /** Inodes evicted during the open transaction, which may still be holding them. */
  private readonly held = new Map<number, Inode>();
  /** A request works on few inodes, and finds them sooner here than in `cached`, which holds them too. */
  private readonly recent = new Array<Inode | undefined>(RECENT_INODES).fill(undefined);
  private readonly changed: Inode[] = [];
  /** The inodes whose slots have changed since their checksums were set, and their table blocks. */
  private readonly unsealed = new Map<number, Block>();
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
        this.recent[number % RECENT_INODES] = undefined;
        if (reason === 'evict' && volume.transactions.isOpen) this.held.set(number, inode);
      },
    });
    this.freeCount = volume.groups.total('freeInodes');
  }

  /** Within a transaction a number always names the same object, however small the cache. */
  get(number: number): Inode {
    const recent = this.recent[number % RECENT_INODES];
    if (recent?.number === number) return recent;
    let inode = this.cached.get(number);
    if (!inode) {
      const held = this.held.get(number);
      if (held) return held;
      inode = this.load(number);
      if (!this.isIntact(inode) || !Number.isSafeInteger(inode.size))
        throw new CorruptionError(`inode ${number} is damaged`);
      this.cached.set(number, inode);
    }
    return (this.recent[number % RECENT_INODES] = inode);
  }

  modify(inode: Inode): void {
    if (inode.changing) return;
    inode.changing = true;
    if (this.changed.push(inode) === 1) this.volume.transactions.onRollback(this.dropChanged);
    if (this.recent[inode.number % RECENT_INODES] === inode) return;
    this.cached.set(inode.number, inode);
    this.recent[inode.number % RECENT_INODES] = inode;
  }

  /** Writes the inodes that have changed since the last call into their table blocks. */
  store(): void {
    const { changed, unsealed } = this;
    for (let index = 0; index < changed.length; index++) {
      const inode = changed[index];
      if (!inode.changing) continue;
      inode.changing = false;
      const { number } = inode;
      let block = unsealed.get(number);
      if (!block) {
        unsealed.set(number, (block = this.tableBlock(number)));
        this.volume.transactions.onRollback(() => unsealed.delete(number));
      }
      this.volume.cache.modify(block);
      block.data.set(inode.bytes, this.offsetInBlock(number));
    }
  }

  /** Runs in the last transaction before each commit. */
  seal(): void {
    this.store();
    for (const [number, block] of this.unsealed) {
      const inode = this.cached.peek(number) ?? this.copyOf(number, block);
      inode.seal();
      block.data.set(inode.bytes, this.offsetInBlock(number));
    }
    this.unsealed.clear();
  }

  /** Ends a transaction. */
  finish(): void {
    for (let inode; (inode = this.changed.pop());) inode.changing = false;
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
      if (!wasUsed) descriptor.unusedInodes = inodesPerGroup - bit - 1;
      const inode = this.load(group * inodesPerGroup + bit + 1);
      // One that this very transaction has freed is not in its slot yet.
      const freed = this.changed.findLast(({ number }) => number === inode.number);
      if (freed) inode.bytes.set(freed.bytes);
      if (wasUsed && inode.linkCount > 0 && this.isIntact(inode)) {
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
    if (bit < (this.firstFree.get(group) ?? 0)) this.firstFree.set(group, bit);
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
    return this.copyOf(number, this.tableBlock(number));
  }

  private isIntact(inode: Inode): boolean {
    return this.unsealed.has(inode.number) || inode.intact;
  }

  private copyOf(number: number, block: Block): Inode {
    const { inodeSize, checksumSeed } = this.volume.geometry;
    const offset = this.offsetInBlock(number);
    const bytes = Buffer.allocUnsafe(inodeSize);
    block.data.copy(bytes, 0, offset, offset + inodeSize);
    return new Inode(number, bytes, checksumSeed);
  }

  private tableBlock(number: number): Block {
    const { geometry, groups, cache, blockSize } = this.volume;
    if (number < 1 || number > geometry.inodeCount) throw new CorruptionError(`there is no inode ${number}`);
    const position = ((number - 1) % geometry.inodesPerGroup) * geometry.inodeSize;
    return cache.read(
      groups.get(geometry.groupOfInode(number)).inodeTable + Math.floor(position / blockSize),
    );
  }

  private offsetInBlock(number: number): number {
    const { geometry, blockSize } = this.volume;
    return (((number - 1) % geometry.inodesPerGroup) * geometry.inodeSize) % blockSize;
  }
}
