/**
 * The block map of ext2 and ext3: direct, indirect, double and triple indirect pointers. A pointer
 * block is allocated when the first block below it is mapped, and freed with the last.
 */
import type { Block } from '../../cache/block-cache.js';
import { CorruptionError } from '../../errors.js';
import { EXTENT_LIMIT, type Extent } from '../../layout/inodes/extent.js';
import {
  DIRECT_POINTERS,
  INDIRECT_LEVELS,
  POINTER_SIZE,
  readPointer,
  writePointer,
} from '../../layout/inodes/indirect.js';
import type { Inode } from '../../layout/inodes/inode.js';
import type { BlockMap } from './block-map.js';
import type { Space } from '../space/space.js';
import { SECTOR_SIZE } from '../../layout/inodes/inode.js';

/** One pointer, and through `parent` the way to it. */
interface Slot {
  readonly pointers: Buffer;
  /** Absent for the pointers in the inode. */
  readonly block?: Block;
  readonly parent?: Slot;
  readonly index: number;
  /** The pointer covers `span` logical blocks from `start`. With a span of 1 it points to data. */
  readonly start: number;
  readonly span: number;
  /** The neighbours of the same span run from index `first` up to `end`. */
  readonly first: number;
  readonly end: number;
}

const pointerAt = (slot: Slot, step = 0): number => readPointer(slot.pointers, slot.index + step);

export class IndirectMap implements BlockMap {
  readonly limit: number;
  private readonly fanOut: number;

  constructor(
    private readonly volume: Space,
    private readonly inode: Inode,
  ) {
    const fanOut = (this.fanOut = volume.blockSize / POINTER_SIZE);
    // Large blocks hold pointers for more, but other drivers number a file's blocks in 32 bits.
    this.limit = Math.min(DIRECT_POINTERS + fanOut + fanOut ** 2 + fanOut ** 3, EXTENT_LIMIT);
  }

  lookup(logical: number, maxLength: number): Extent {
    if (logical >= this.limit) return { logical, physical: 0, length: maxLength, unwritten: false };
    const slot = this.descend(logical);
    const physical = pointerAt(slot);
    const skipped = logical - slot.start;
    let count = 1;
    while (
      slot.index + count < slot.end &&
      count * slot.span - skipped < maxLength &&
      pointerAt(slot, count) === (physical && physical + count)
    ) {
      count++;
    }
    if (physical) this.volume.zones.assertData(this.inode, physical, count);
    return { logical, physical, length: Math.min(count * slot.span - skipped, maxLength), unwritten: false };
  }

  lastRun(end: number): Extent | undefined {
    while (end > 0) {
      const slot = this.descend(end - 1);
      const last = pointerAt(slot);
      let count = 1;
      while (slot.index - count >= slot.first && pointerAt(slot, -count) === (last && last - count)) count++;
      end = slot.start - (count - 1) * slot.span;
      if (last) return this.lookup(end, count);
    }
    return undefined;
  }

  insert({ logical, physical, length }: Extent): void {
    for (let done = 0; done < length;) {
      const slot = this.descend(logical + done);
      this.change(slot);
      if (slot.span > 1) {
        const { start } = this.volume.blocks.allocate(this.inode, 0, 1);
        this.volume.cache.create(start);
        writePointer(slot.pointers, slot.index, start);
        continue;
      }
      for (let index = slot.index; index < slot.end && done < length; index++) {
        writePointer(slot.pointers, index, physical + done++);
      }
    }
  }

  unmap(logical: number, length: number): void {
    this.clear(this.descend(logical), length);
  }

  release({ logical, physical, length }: Extent): void {
    this.unmap(logical, length);
    this.volume.blocks.free(this.inode, physical, length);
  }

  *ownBlocks(): Generator<number> {
    const { blockArea, sectors, number } = this.inode;
    let left = (sectors * SECTOR_SIZE) / this.volume.blockSize;
    for (let levels = 1; levels <= INDIRECT_LEVELS; levels++) {
      for (const block of this.subtree(readPointer(blockArea, DIRECT_POINTERS + levels - 1), levels)) {
        if (--left < 0) throw new CorruptionError(`inode ${number} holds more blocks than it counts`);
        yield block;
      }
    }
  }

  private *subtree(number: number, levels: number): Generator<number> {
    if (number === 0) return;
    yield number;
    if (levels === 1) return;
    const { data } = this.read(number);
    for (let index = 0; index < this.fanOut; index++)
      yield* this.subtree(readPointer(data, index), levels - 1);
  }

  private read(number: number): Block {
    this.volume.zones.assertData(this.inode, number, 1);
    return this.volume.cache.read(number);
  }

  /** The pointer to the data at `logical`, or the missing pointer on the way to it. */
  private descend(logical: number): Slot {
    let slot = this.slotInInode(logical);
    while (slot.span > 1 && pointerAt(slot) !== 0) {
      const block = this.read(pointerAt(slot));
      const span = slot.span / this.fanOut;
      const index = Math.floor((logical - slot.start) / span);
      const start = slot.start + index * span;
      slot = { pointers: block.data, block, parent: slot, index, start, span, first: 0, end: this.fanOut };
    }
    return slot;
  }

  private slotInInode(logical: number): Slot {
    const pointers = this.inode.blockArea;
    if (logical < DIRECT_POINTERS) {
      return { pointers, index: logical, start: logical, span: 1, first: 0, end: DIRECT_POINTERS };
    }
    for (let index = DIRECT_POINTERS, start = index, span = this.fanOut; ; index++) {
      if (logical < start + span) return { pointers, index, start, span, first: index, end: index + 1 };
      start += span;
      span *= this.fanOut;
    }
  }

  private change(slot: Slot): void {
    if (slot.block) this.volume.cache.modify(slot.block);
    else this.volume.modify(this.inode);
  }

  private clear(slot: Slot, count: number): void {
    const { pointers, index, block, parent } = slot;
    this.change(slot);
    pointers.fill(0, index * POINTER_SIZE, (index + count) * POINTER_SIZE);
    if (!block || !parent || pointers.some(Boolean)) return;
    this.volume.blocks.free(this.inode, block.number, 1);
    this.clear(parent, 1);
  }
}
