/**
 * Group descriptors and bitmaps, through the cache. Both are verified when loaded. A lazily
 * initialised group gets its bitmap when it is first changed.
 */
import type { Block, BlockCache, BlockCodec } from '../../cache/block-cache.js';
import { CorruptionError, unlessTruncated } from '../../errors.js';
import { fillBits } from '../../layout/bitmap.js';
import type { Geometry } from '../../layout/geometry.js';
import { GROUP_FLAG, GroupDescriptor, type BitmapKind } from '../../layout/group-descriptor.js';
import type { Superblock } from '../../layout/superblock.js';
import type { Transactions } from '../transactions.js';
import type { Run } from './runs.js';

const RECENT_VIEWS = 64;
const UNINITIALIZED = { block: GROUP_FLAG.blocksUninitialized, inode: GROUP_FLAG.inodesUninitialized };

const bitmapBlock = (kind: BitmapKind, descriptor: GroupDescriptor): number =>
  kind === 'block' ? descriptor.blockBitmap : descriptor.inodeBitmap;

/** A block that is dirty is pinned, and so still the group's. */
interface RecentGroup extends Record<BitmapKind, Block | undefined> {
  readonly group: number;
  readonly holder: Block;
  readonly descriptor: GroupDescriptor;
}

/** What the table needs of its volume. */
export interface GroupHost {
  readonly superblock: Superblock;
  readonly geometry: Geometry;
  readonly blockSize: number;
  readonly cache: BlockCache;
  readonly transactions: Transactions;
  readonly zones: { within(start: number, length: number): Run[] };
}

export class GroupTable {
  private readonly cache: BlockCache;
  private readonly geometry: Geometry;
  /** For each block of descriptors. */
  private readonly locations: number[];
  private readonly codecs: BlockCodec[];
  /** Making a view costs more than all the rest of `get`. */
  private readonly recent = new Array<RecentGroup | undefined>(RECENT_VIEWS).fill(undefined);
  /** Groups whose bitmap may have changed since its checksum was taken. */
  private readonly unsealed = { block: new Set<number>(), inode: new Set<number>() };
  readonly lazy: boolean;

  constructor(private readonly volume: GroupHost) {
    const { superblock, geometry } = volume;
    this.cache = volume.cache;
    this.geometry = geometry;
    this.lazy = superblock.has('uninit_bg') || superblock.has('metadata_csum');
    this.locations = Array.from({ length: geometry.descriptorBlocks }, (_, index) =>
      geometry.descriptorLocation(index),
    );
    this.codecs = this.locations.map((_, index) => ({
      kind: 'group descriptors',
      verify: (data) => this.eachIn(data, index, (descriptor, group) => this.verify(descriptor, group)),
      seal: (data) =>
        this.eachIn(data, index, (descriptor, group) => descriptor.seal(group, superblock, geometry)),
    }));
  }

  get(group: number, forChange = false): GroupDescriptor {
    const { holder, descriptor } = this.find(group);
    if (forChange) this.cache.modify(holder);
    return descriptor;
  }

  /** Quicker than `get` for each. Leaves out those that lie past the end of a truncated image. */
  forEach(visit: (descriptor: GroupDescriptor, group: number) => void): void {
    this.locations.forEach((location, index) =>
      unlessTruncated(() => this.eachIn(this.cache.read(location, this.codecs[index]).data, index, visit)),
    );
  }

  total(field: 'freeBlocks' | 'freeInodes'): number {
    let sum = 0;
    this.forEach((descriptor) => (sum += descriptor[field]));
    return sum;
  }

  /** Needs a transaction, since it may have to initialise the bitmap. */
  bitmap(kind: BitmapKind, group: number, forChange = false): Buffer {
    const recent = this.find(group);
    let block = recent[kind];
    if (!block?.dirty) {
      const { descriptor } = recent;
      if (this.isUninitialized(kind, descriptor)) return this.initialize(kind, group).data;
      block = recent[kind] = this.cache.read(bitmapBlock(kind, descriptor), this.bitmapCodec(kind, group));
    }
    if (forChange) {
      this.cache.modify(block);
      this.markUnsealed(kind, group);
    }
    return block.data;
  }

  /** A bitmap to look at, which needs no transaction. It leaves a lazy group as it is. */
  peek(kind: BitmapKind, group: number): Buffer {
    if (!this.isUninitialized(kind, this.get(group))) return this.bitmap(kind, group);
    return this.fillBlank(kind, group, Buffer.alloc(this.geometry.blockSize));
  }

  /** Runs in the last transaction before each commit. */
  sealBitmaps(): void {
    for (const kind of ['block', 'inode'] as const) {
      for (const group of this.unsealed[kind]) {
        this.get(group, true).sealBitmap(kind, this.bitmap(kind, group), this.geometry);
      }
      this.unsealed[kind].clear();
    }
  }

  private find(group: number): RecentGroup {
    const recent = this.recent[group % RECENT_VIEWS];
    if (recent?.group === group && recent.holder.dirty) return recent;
    const index = Math.floor(group / this.geometry.descriptorsPerBlock);
    const holder = this.cache.read(this.locations[index], this.codecs[index]);
    if (recent?.group === group && recent.holder === holder) return recent;
    const descriptor = this.view(holder.data, group);
    return (this.recent[group % RECENT_VIEWS] = {
      group,
      holder,
      descriptor,
      block: undefined,
      inode: undefined,
    });
  }

  private markUnsealed(kind: BitmapKind, group: number): void {
    if (this.unsealed[kind].has(group)) return;
    this.unsealed[kind].add(group);
    this.volume.transactions.onRollback(() => this.unsealed[kind].delete(group));
  }

  private bitmapCodec(kind: BitmapKind, group: number): BlockCodec {
    return {
      kind: kind === 'block' ? 'block bitmap' : 'inode bitmap',
      verify: (data) => {
        if (this.get(group).matchesBitmap(kind, data, this.geometry)) return;
        throw new CorruptionError(`the ${kind} bitmap of group ${group} fails its checksum`);
      },
      seal: () => {}, // The checksum lives in the descriptor: see sealBitmaps.
    };
  }

  private isUninitialized(kind: BitmapKind, descriptor: GroupDescriptor): boolean {
    return this.lazy && (descriptor.flags & UNINITIALIZED[kind]) !== 0;
  }

  private initialize(kind: BitmapKind, group: number): Block {
    const descriptor = this.get(group, true);
    const block = this.cache.create(bitmapBlock(kind, descriptor), this.bitmapCodec(kind, group));
    descriptor.flags &= ~UNINITIALIZED[kind];
    this.markUnsealed(kind, group);
    this.fillBlank(kind, group, block.data);
    if (kind === 'inode') {
      // The flag said that the whole table may hold anything. From now on only this count does.
      descriptor.unusedInodes = this.geometry.inodesPerGroup;
      // As with the kernel, a group that has inodes has a block bitmap.
      if (this.isUninitialized('block', descriptor)) this.initialize('block', group);
    }
    return block;
  }

  /** Makes zeros into the bitmap of a group that holds no files. */
  private fillBlank(kind: BitmapKind, group: number, bitmap: Buffer): Buffer {
    const { geometry } = this;
    const length = kind === 'block' ? geometry.groupLength(group) : geometry.inodesPerGroup;
    fillBits(bitmap, length, geometry.blockSize * 8, true);
    const start = geometry.groupStart(group);
    for (const zone of kind === 'block' ? this.volume.zones.within(start, length) : []) {
      const end = Math.min(length, zone.start + zone.length - start);
      fillBits(bitmap, Math.max(0, zone.start - start), end, true);
    }
    return bitmap;
  }

  private eachIn(
    data: Buffer,
    index: number,
    visit: (descriptor: GroupDescriptor, group: number) => void,
  ): void {
    const { descriptorsPerBlock, groupCount } = this.geometry;
    const end = Math.min((index + 1) * descriptorsPerBlock, groupCount);
    for (let group = index * descriptorsPerBlock; group < end; group++) visit(this.view(data, group), group);
  }

  private view(data: Buffer, group: number): GroupDescriptor {
    const { descriptorsPerBlock, descriptorSize } = this.geometry;
    const start = (group % descriptorsPerBlock) * descriptorSize;
    return new GroupDescriptor(data.subarray(start, start + descriptorSize));
  }

  private verify(descriptor: GroupDescriptor, group: number): void {
    const { geometry } = this;
    const checksum = descriptor.computeChecksum(group, this.volume.superblock, geometry);
    if (checksum !== undefined && checksum !== descriptor.checksum) {
      throw new CorruptionError(`the descriptor of group ${group} fails its checksum`);
    }
    const mostInodes = Math.max(
      descriptor.freeInodes,
      descriptor.directories,
      this.lazy ? descriptor.unusedInodes : 0,
    );
    if (descriptor.freeBlocks > geometry.blocksPerGroup || mostInodes > geometry.inodesPerGroup) {
      throw new CorruptionError(`the descriptor of group ${group} has impossible counts`);
    }
    const { blockBitmap, inodeBitmap, inodeTable } = descriptor;
    const last = Math.max(blockBitmap, inodeBitmap, inodeTable + geometry.inodeTableBlocks - 1);
    if (
      Math.min(blockBitmap, inodeBitmap, inodeTable) <= geometry.firstDataBlock ||
      last >= geometry.blockCount
    ) {
      throw new CorruptionError(`the descriptor of group ${group} points outside the volume`);
    }
  }
}
