/**
 * The descriptors and bitmaps that a volume will have at another size, worked out in private
 * buffers. For a shrink, nothing that stays may lie in the part that goes.
 */
import { UnsupportedError } from '../../errors.js';
import { fillBits } from '../../layout/bitmap.js';
import { Geometry } from '../../layout/geometry.js';
import { GROUP_FLAG, GroupDescriptor, type BitmapKind } from '../../layout/group-descriptor.js';
import { groupOverhead } from '../../layout/resized-superblock.js';
import type { Superblock } from '../../layout/superblock.js';
import { byGroup, freeRunsIn, totalBlocks, type Run } from '../space/runs.js';
import type { Store } from '../files/store.js';

/** A group's bitmaps and inode table, by the descriptor's field that points to each. */
export function tablesOf(volume: Store, group: number) {
  const descriptor = volume.groups.get(group);
  return (['inodeTable', 'blockBitmap', 'inodeBitmap'] as const).map((field) => ({
    group,
    field,
    start: descriptor[field],
    length: field === 'inodeTable' ? volume.geometry.inodeTableBlocks : 1,
  }));
}

export class GroupDraft {
  readonly geometry: Geometry;
  /** The volume's own blocks that it no longer needs. */
  readonly freed: Run[] = [];
  private readonly descriptorBlocks = new Map<number, Buffer>();
  private readonly blockBitmaps = new Map<number, Buffer>();

  /** Follows a write-back, since it copies from the disk. */
  constructor(
    private readonly volume: Store,
    private readonly superblock: Superblock,
  ) {
    const before = volume.geometry;
    const after = (this.geometry = new Geometry(superblock));
    const last = Math.min(before.groupCount, after.groupCount) - 1;
    const length = after.groupLength(last);
    fillBits(this.blockBitmap(last), before.groupLength(last), length, false);
    fillBits(this.blockBitmap(last), length, after.blockSize * 8, true);
    for (let group = 0; group <= last; group++) {
      const kept = after.headerBlocks(group);
      this.free({ start: after.superblockLocation(group) + kept, length: before.headerBlocks(group) - kept });
    }
    // With flex_bg, the tables of a group that goes may lie in one that stays.
    for (let group = last + 1; group < before.groupCount; group++) {
      for (const table of tablesOf(volume, group)) this.free(table);
    }
  }

  free(run: Run): void {
    const { geometry } = this;
    this.freed.push(run);
    const length = Math.min(run.length, geometry.blockCount - run.start);
    for (const part of byGroup(geometry, { start: run.start, length })) {
      const group = geometry.groupOfBlock(part.start);
      const bit = part.start - geometry.groupStart(group);
      fillBits(this.blockBitmap(group), bit, bit + part.length, false);
    }
  }

  /** Lays out a new group, which holds its own tables, and writes what it needs of them. */
  addGroup(group: number, zeroed: boolean): void {
    const { geometry, volume } = this;
    const { blockSize, inodesPerGroup, inodeTableBlocks } = geometry;
    const { lazy } = volume.groups;
    const overhead = groupOverhead(geometry, group);
    if (overhead >= geometry.groupLength(group)) {
      throw new UnsupportedError(`${volume.device.name} cannot grow: a group is too small for its tables`);
    }
    const descriptor = this.descriptor(group);
    descriptor.bytes.fill(0);
    descriptor.blockBitmap = geometry.groupStart(group) + geometry.headerBlocks(group);
    descriptor.inodeBitmap = descriptor.blockBitmap + 1;
    descriptor.inodeTable = descriptor.blockBitmap + 2;
    descriptor.freeBlocks = geometry.groupLength(group) - overhead;
    descriptor.freeInodes = inodesPerGroup;
    const writeBitmap = (kind: BitmapKind, used: number, length: number): void => {
      const bitmap = Buffer.alloc(blockSize, 0xff);
      fillBits(bitmap, used, length, false);
      descriptor.sealBitmap(kind, bitmap, geometry);
      volume.device.write([bitmap], descriptor[`${kind}Bitmap`] * blockSize);
    };
    // The last group's block bitmap must exist, to mark off what lies past the end.
    if (lazy && group < geometry.groupCount - 1) descriptor.flags |= GROUP_FLAG.blocksUninitialized;
    else writeBitmap('block', overhead, geometry.groupLength(group));
    if (lazy) {
      descriptor.flags |= GROUP_FLAG.inodesUninitialized | (zeroed ? GROUP_FLAG.tableZeroed : 0);
      descriptor.unusedInodes = inodesPerGroup;
    } else {
      writeBitmap('inode', 0, inodesPerGroup);
      const zeros = zeroed ? undefined : Buffer.alloc(inodeTableBlocks * blockSize);
      if (zeros) volume.device.write([zeros], descriptor.inodeTable * blockSize);
    }
    descriptor.seal(group, this.superblock, geometry);
  }

  /** Counts what is free, in the superblock too. Returns the changed blocks by their numbers. */
  finish(): Map<number, Buffer> {
    const { geometry, superblock, volume } = this;
    const blocks = new Map<number, Buffer>();
    for (const [group, bitmap] of this.blockBitmaps) {
      const descriptor = this.descriptor(group);
      descriptor.freeBlocks = totalBlocks(freeRunsIn(geometry, group, bitmap));
      descriptor.flags &= ~GROUP_FLAG.blocksUninitialized;
      descriptor.sealBitmap('block', bitmap, geometry);
      descriptor.seal(group, superblock, geometry);
      blocks.set(descriptor.blockBitmap, bitmap);
    }
    superblock.freeBlocks = superblock.freeInodes = 0;
    for (let group = 0; group < geometry.groupCount; group++) {
      const changed = this.descriptorBlocks.has(Math.floor(group / geometry.descriptorsPerBlock));
      const { freeBlocks, freeInodes } = changed ? this.descriptor(group) : volume.groups.get(group);
      superblock.freeBlocks += freeBlocks;
      superblock.freeInodes += freeInodes;
    }
    for (const [index, data] of this.descriptorBlocks) blocks.set(geometry.descriptorLocation(index), data);
    return blocks;
  }

  private blockBitmap(group: number): Buffer {
    const bitmap = this.blockBitmaps.get(group) ?? Buffer.from(this.volume.groups.peek('block', group));
    this.blockBitmaps.set(group, bitmap);
    return bitmap;
  }

  private descriptor(group: number): GroupDescriptor {
    const { blockSize, descriptorsPerBlock, descriptorSize } = this.geometry;
    const { device, geometry: before } = this.volume;
    const index = Math.floor(group / descriptorsPerBlock);
    let data = this.descriptorBlocks.get(index);
    if (!data) {
      this.descriptorBlocks.set(index, (data = Buffer.alloc(blockSize)));
      if (index < before.descriptorBlocks) device.read(data, before.descriptorLocation(index) * blockSize);
    }
    const start = (group % descriptorsPerBlock) * descriptorSize;
    return new GroupDescriptor(data.subarray(start, start + descriptorSize));
  }
}
