/**
 * Hands out runs of blocks: at the goal if that is free, else the first run that fits from the
 * goal's group on, else the longest that there is.
 *
 * Until the next commit, some free blocks are withheld: freed ones, because the disk still points
 * to them, and a window after each file that grows in competition with others. A group with such
 * blocks is searched in a private copy of its bitmap, where bits are set but never cleared.
 *
 * The last free blocks are a reserve, which no file's data may take, not even root's. Punching a hole
 * or writing into preallocated blocks can split an extent, and must work on a full volume.
 */
import { CorruptionError, InodefsError } from '../../errors.js';
import { fillBits, findBit, testBit } from '../../layout/bitmap.js';
import { POINTER_LIMIT } from '../../layout/inodes/indirect.js';
import { INODE_FLAG, SECTOR_SIZE, type Inode } from '../../layout/inodes/inode.js';
import { byGroup, endOf, type Run } from './runs.js';
import type { Caller } from '../caller.js';
import type { GroupHost, GroupTable } from './group-table.js';
import type { MetadataZones } from './metadata-zones.js';

const MIN_WINDOW = 16;
const MAX_WINDOW = 8192;
/** The reserve is the kernel's. Without extents that keeps none, and ours serves only shared attribute blocks. */
const RESERVE = { share: 1 / 50, mostWithExtents: 4096, mostWithout: 16 };

/** The kind of ENOSPC that a larger volume would cure. */
export class VolumeFullError extends InodefsError {
  constructor(readonly lacking: 'blocks' | 'inodes') {
    super('ENOSPC', `the volume has no free ${lacking}`);
  }
}

export interface BlockHost extends GroupHost {
  readonly groups: GroupTable;
  readonly zones: MetadataZones;
  readonly caller: Caller;
  /** Announces a change to `inode`. Call it before making the change, in every transaction. */
  modify(inode: Inode): void;
}

export class BlockAllocator {
  /** Free blocks, the withheld ones among them. */
  freeCount = 0;
  /** The runs freed since the last commit. */
  readonly freed: Run[] = [];
  /** Takes the lowest free blocks in place of a fitting run, which fragments files on purpose. */
  lowestFirst = false;
  /** Off for a tool that has worked out what fits, and counts on the last block. */
  keepsReserve = true;
  /** Ranges that a defragmenter or a shrink is emptying. Only `claim` takes blocks there. */
  fences: readonly Run[] = [];
  private fullReserve = 0;
  private readonly searchBitmaps = new Map<number, Buffer>();
  private readonly windows = new Map<number, Run>();
  /** For each group, a length that no free run in it exceeds, and a bit below which none starts. */
  private readonly hints = new Map<number, { longest: number; firstFree: number }>();

  constructor(private readonly volume: BlockHost) {
    this.recount();
  }

  /** Whether a commit would make more blocks available. */
  get withholding(): boolean {
    return this.searchBitmaps.size > 0;
  }

  /** How many free blocks are kept for `allocateFromReserve`. */
  get reserve(): number {
    return this.keepsReserve ? this.fullReserve : 0;
  }

  /** How many free blocks the caller may use. */
  get room(): number {
    return Math.max(0, this.freeCount - this.reserve - this.keptForRoot());
  }

  /**
   * Between 1 and `count` contiguous blocks for `inode`. A goal of 0 means near the inode.
   * `expected` is how many more blocks the file is likely to want after these.
   */
  allocate(inode: Inode, goal: number, count: number, expected = 0): Run {
    return this.take(inode, goal, Math.min(count, this.room), expected);
  }

  /** The same from all free blocks, for work that adds no data: rearranging a map, or moving what exists. */
  allocateFromReserve(inode: Inode, goal = 0, count = 1): Run {
    return this.take(inode, goal, Math.min(count, this.freeCount), 0);
  }

  /** Allocates exactly this run, which is free and lies within one group. Without an inode, for a group's table. */
  claim(inode: Inode | undefined, run: Run): void {
    const group = this.volume.geometry.groupOfBlock(run.start);
    if (this.volume.zones.overlaps(run.start, run.length)) {
      throw new CorruptionError(`the block bitmap of group ${group} calls the volume's own structures free`);
    }
    if (this.searchBitmaps.has(group)) this.withhold(run);
    this.mark(inode, group, run, true);
  }

  free(inode: Inode | undefined, start: number, length: number): void {
    const { geometry, cache, zones } = this.volume;
    if (inode) zones.assertData(inode, start, length);
    for (const run of byGroup(geometry, { start, length })) {
      this.withhold(run);
      this.mark(inode, geometry.groupOfBlock(run.start), run, false);
      this.freed.push(run);
      this.volume.transactions.onRollback(() => this.freed.pop());
    }
    cache.forget(start, length);
  }

  /** Called after each commit. */
  stopWithholding(): void {
    for (const group of this.searchBitmaps.keys()) this.hints.delete(group);
    this.searchBitmaps.clear();
    this.windows.clear();
    this.freed.length = 0;
  }

  /** Called when the groups have changed under the allocator. */
  recount(): void {
    const { geometry, groups, superblock } = this.volume;
    const most = superblock.has('extent') ? RESERVE.mostWithExtents : RESERVE.mostWithout;
    this.fullReserve = superblock.has('bigalloc')
      ? 0
      : Math.min(Math.floor(geometry.blockCount * RESERVE.share), most);
    this.freeCount = groups.total('freeBlocks');
    this.hints.clear();
  }

  private take(inode: Inode, goal: number, wanted: number, expected: number): Run {
    const run = wanted > 0 ? this.choose(inode, goal, wanted, expected) : undefined;
    if (!run) throw new VolumeFullError('blocks');
    this.claim(inode, run);
    return run;
  }

  private keptForRoot(): number {
    const { caller, superblock } = this.volume;
    const { uid, gid } = caller;
    if (uid === 0 || uid === superblock.reservedUid) return 0;
    return gid !== 0 && gid === superblock.reservedGid ? 0 : superblock.reservedBlocks;
  }

  private mark(inode: Inode | undefined, group: number, { start, length }: Run, used: boolean): void {
    const { volume } = this;
    const bitmap = volume.groups.bitmap('block', group, true);
    const descriptor = volume.groups.get(group, true);
    const bit = start - volume.geometry.groupStart(group);
    const change = used ? length : -length;
    if (findBit(bitmap, bit, bit + length, used) < bit + length || descriptor.freeBlocks < change) {
      const owner = inode ? `inode ${inode.number}` : 'a descriptor';
      throw new CorruptionError(`${owner} and group ${group} disagree about block ${start}`);
    }
    fillBits(bitmap, bit, bit + length, used);
    descriptor.freeBlocks -= change;
    this.freeCount -= change;
    volume.transactions.onRollback(() => {
      this.freeCount += change;
      this.hints.delete(group);
    });
    if (inode) this.charge(inode, change);
  }

  /** Changes how many blocks an inode counts as its own. */
  charge(inode: Inode, blocks: number): void {
    const sectorsPerBlock = this.volume.blockSize / SECTOR_SIZE;
    const countsBlocks = inode.hasFlag(INODE_FLAG.hugeFile) && this.volume.superblock.has('huge_file');
    const sectors = inode.sectors + blocks * (countsBlocks ? 1 : sectorsPerBlock);
    if (sectors < 0) throw new CorruptionError(`inode ${inode.number} holds more blocks than it counts`);
    if (sectors >= 2 ** 32 && !this.volume.superblock.has('huge_file')) {
      throw new InodefsError('EFBIG', 'a file cannot hold 2 TiB on a volume without huge_file');
    }
    this.volume.modify(inode);
    inode.sectors = sectors;
  }

  private searchBitmap(group: number): Buffer {
    return this.searchBitmaps.get(group) ?? this.volume.groups.bitmap('block', group);
  }

  private withhold({ start, length }: Run): void {
    const group = this.volume.geometry.groupOfBlock(start);
    const bit = start - this.volume.geometry.groupStart(group);
    if (!this.searchBitmaps.has(group)) this.searchBitmaps.set(group, Buffer.from(this.searchBitmap(group)));
    fillBits(this.searchBitmap(group), bit, bit + length, true);
  }

  /** Withholds the fenced part of a group, and returns whether that is all of it. */
  private applyFences(group: number): boolean {
    if (this.fences.length === 0) return false;
    const { geometry } = this.volume;
    for (const fence of this.fences) {
      const start = Math.max(fence.start, geometry.groupStart(group));
      const length = Math.min(endOf(fence), geometry.groupStart(group) + geometry.groupLength(group)) - start;
      if (length === geometry.groupLength(group)) return true;
      if (length > 0) this.withhold({ start, length });
    }
    return false;
  }

  private choose(inode: Inode, goal: number, wanted: number, expected: number): Run | undefined {
    const { geometry } = this.volume;
    const reach = inode.hasFlag(INODE_FLAG.extents) ? Infinity : geometry.groupOfBlock(POINTER_LIMIT);
    const groupCount = Math.min(geometry.groupCount, reach);
    if (this.lowestFirst) return this.search(0, groupCount, 1, wanted);

    const aimed = goal > geometry.firstDataBlock && goal < geometry.blockCount;
    const home = aimed ? geometry.groupOfBlock(goal) : geometry.groupOfInode(inode.number);
    let run = this.windows.get(inode.number);
    if (run?.start === goal) this.windows.delete(inode.number);
    else run = aimed && home < groupCount ? this.runAt(home, goal, wanted) : undefined;
    if (!run) {
      const largest = Math.min(MAX_WINDOW, Math.floor((this.room - wanted) / 8));
      const extra = expected > 0 ? Math.min(Math.max(expected, MIN_WINDOW), largest) : 0;
      run = this.search(home, groupCount, wanted + extra, wanted + extra);
    }
    if (!run || run.length <= wanted) return run;
    this.withhold(run);
    this.windows.set(inode.number, { start: run.start + wanted, length: run.length - wanted });
    return { start: run.start, length: wanted };
  }

  private runAt(group: number, start: number, wanted: number): Run | undefined {
    const { geometry, groups } = this.volume;
    if (groups.get(group).freeBlocks === 0 || this.applyFences(group)) return undefined;
    const bitmap = this.searchBitmap(group);
    const bit = start - geometry.groupStart(group);
    if (testBit(bitmap, bit)) return undefined;
    const end = Math.min(bit + wanted, geometry.groupLength(group));
    return { start, length: findBit(bitmap, bit, end, true) - bit };
  }

  /** Up to `most` blocks from the first run of at least `least`, settling for half as many each round. */
  private search(home: number, groupCount: number, least: number, most: number): Run | undefined {
    for (least = Math.min(least, this.volume.geometry.blocksPerGroup); least > 0; least >>= 1) {
      for (let step = 0; step < groupCount; step++) {
        const run = this.searchGroup((home + step) % groupCount, least, most);
        if (run) return run;
      }
    }
    return undefined;
  }

  private searchGroup(group: number, least: number, most: number): Run | undefined {
    const { geometry, groups } = this.volume;
    let hint = this.hints.get(group);
    if (!hint) this.hints.set(group, (hint = { longest: groups.get(group).freeBlocks, firstFree: 0 }));
    if (hint.longest < least || this.applyFences(group)) return undefined;
    const bitmap = this.searchBitmap(group);
    const end = geometry.groupLength(group);
    let longest = 0;
    for (let bit = (hint.firstFree = findBit(bitmap, hint.firstFree, end, false)); bit < end;) {
      const length = findBit(bitmap, bit, Math.min(end, bit + most), true) - bit;
      if (length >= least) return { start: geometry.groupStart(group) + bit, length };
      longest = Math.max(longest, length);
      bit = findBit(bitmap, bit + length, end, false);
    }
    hint.longest = longest;
    return undefined;
  }
}
