/**
 * Nodes of an extent tree: a header, then entries in logical order. Entries at depth 0 are extents;
 * above that they point to nodes one level down. The root lies in the inode and has no checksum.
 */
import { crc32c } from '../checksum.js';
import { clear, split, struct, u16, u32 } from '../struct.js';

export interface Extent {
  readonly logical: number;
  readonly physical: number;
  readonly length: number;
  /** Allocated, but reads as zeros. */
  readonly unwritten?: boolean;
}

const MAGIC = 0xf30a;
const HEADER_SIZE = 12;
const ENTRY_SIZE = 12;
/** A stored length above this marks an unwritten extent, whose length is the excess. */
const MAX_LENGTH = 32768;
export const MAX_EXTENT_DEPTH = 5;
/** Logical block numbers are below this. */
export const EXTENT_LIMIT = 2 ** 32 - 1;

export const maxExtentLength = (unwritten?: boolean): number => MAX_LENGTH - (unwritten ? 1 : 0);

const logicalStart = u32(0);
const storedLength = u16(4);
const firstBlock = split(u32(8), u16(6));
const childBlock = split(u32(4), u16(8));
const checksum = u32(0);
const offsetOf = (index: number): number => HEADER_SIZE + index * ENTRY_SIZE;

/** A view of an inode's block area, or of a whole block. An index entry reads as a one-block extent. */
export class ExtentNode extends struct({ magic: u16(0), count: u16(2), capacity: u16(4), depth: u16(6) }) {
  format(depth: number): this {
    clear(this.bytes);
    this.magic = MAGIC;
    this.capacity = Math.floor((this.bytes.length - HEADER_SIZE) / ENTRY_SIZE);
    this.depth = depth;
    return this;
  }

  key(index: number): number {
    return logicalStart.read(this.bytes, offsetOf(index));
  }

  get(index: number): Extent {
    const { bytes } = this;
    const at = offsetOf(index);
    const logical = logicalStart.read(bytes, at);
    if (this.depth > 0) return { logical, physical: childBlock.read(bytes, at), length: 1, unwritten: false };
    const stored = storedLength.read(bytes, at);
    const unwritten = stored > MAX_LENGTH;
    const length = unwritten ? stored - MAX_LENGTH : stored;
    return { logical, physical: firstBlock.read(bytes, at), length, unwritten };
  }

  set(index: number, { logical, physical, length, unwritten }: Extent): void {
    if (length < 1 || length > maxExtentLength(unwritten)) {
      throw new RangeError(`an extent cannot be ${length} blocks long`);
    }
    const { bytes } = this;
    const at = offsetOf(index);
    clear(bytes, at, at + ENTRY_SIZE);
    logicalStart.write(bytes, at, logical);
    if (this.depth > 0) return childBlock.write(bytes, at, physical);
    firstBlock.write(bytes, at, physical);
    storedLength.write(bytes, at, unwritten ? length + MAX_LENGTH : length);
  }

  /** The last entry that starts at or before `logical`, or -1. */
  search(logical: number): number {
    let low = 0;
    for (let high = this.count; low < high;) {
      const middle = (low + high) >> 1;
      if (this.key(middle) <= logical) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  insert(index: number, entry: Extent): void {
    const { count, capacity } = this;
    if (count >= capacity) throw new RangeError(`this extent node holds only ${capacity} entries`);
    if (index < count) this.bytes.copyWithin(offsetOf(index + 1), offsetOf(index), offsetOf(count));
    this.set(index, entry);
    this.count = count + 1;
  }

  remove(index: number): void {
    this.bytes.copyWithin(offsetOf(index), offsetOf(index + 1), offsetOf(this.count));
    this.count--;
  }

  /** Moves the entries from `index` on into an empty node. */
  moveTo(other: ExtentNode, index: number): void {
    this.bytes.copy(other.bytes, offsetOf(0), offsetOf(index), offsetOf(this.count));
    other.count = this.count - index;
    this.count = index;
  }

  /** What is wrong with the node by itself, if anything. The checksum is `intact`'s business. */
  get fault(): string | undefined {
    const { count, capacity, depth } = this;
    if (this.magic !== MAGIC) return 'it has no extent header';
    if (capacity < 2 || count > capacity || offsetOf(capacity) > this.bytes.length) {
      return 'its entries do not fit';
    }
    if (depth > MAX_EXTENT_DEPTH) return 'it is too deep';
    if (depth > 0 && count === 0) return 'it is an empty index';
    for (let index = 0, end = 0; index < count; index++) {
      const { logical, length } = this.get(index);
      if (length === 0) return 'an extent is empty';
      if (logical < end || logical + length > EXTENT_LIMIT) return 'its entries overlap or are out of order';
      end = logical + length;
    }
    return undefined;
  }

  intact(seed: number): boolean {
    const end = offsetOf(this.capacity);
    return checksum.read(this.bytes, end) === crc32c(seed, this.bytes.subarray(0, end));
  }

  seal(seed: number): void {
    const end = offsetOf(this.capacity);
    checksum.write(this.bytes, end, crc32c(seed, this.bytes.subarray(0, end)));
  }
}

/** Makes an inode's block area a tree of depth 0 that holds these extents, at most four. */
export function writeExtentRoot(blockArea: Buffer, extents: readonly Extent[]): void {
  const root = new ExtentNode(blockArea).format(0);
  for (let index = 0; index < extents.length; index++) root.insert(index, extents[index]);
}
