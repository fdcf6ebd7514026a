/**
 * The blocks of a directory's hash index. Each hides in the slack of ordinary records: the root
 * behind "..", the others behind one free record. A node is a sorted table of (hash, block); the
 * first slot has no hash, and holds the table's limit and count in its place.
 */
import { crc32c, crc32cWord } from '../checksum.js';
import { DirectoryRecord, formatDirectoryBlock, type DirectoryEntry } from './entry.js';
import { struct, u16, u32, u8 } from '../struct.js';

const ROOT_TABLE = 0x20;
const INTERIOR_TABLE = 0x8;
const ROOT_INFO_LENGTH = 8;
const SLOT_SIZE = 8;
const TAIL_SIZE = 8;
const BLOCK_MASK = 0x0fffffff;

const slotHash = u32(0x0);
const slotBlock = u32(0x4);
const tailChecksum = u32(0x4);

/** Set in a slot's hash when names with that hash begin in the leaf before. */
export const CONTINUED = 1;

export interface IndexSlot {
  readonly hash: number;
  /** Counted from the start of the directory. */
  readonly block: number;
}

export class IndexRoot extends struct({
  reserved: u32(0x18),
  hashVersion: u8(0x1c),
  infoLength: u8(0x1d),
  interiorLevels: u8(0x1e),
  flags: u8(0x1f),
}) {
  get wellFormed(): boolean {
    return this.reserved === 0 && this.infoLength === ROOT_INFO_LENGTH && (this.flags & 1) === 0;
  }
}

export class IndexNode extends struct({ limit: u16(0x0), count: u16(0x2) }) {
  constructor(data: Buffer) {
    super(data, new DirectoryRecord(data).length === data.length ? INTERIOR_TABLE : ROOT_TABLE);
  }

  static formatRoot(
    data: Buffer,
    dots: readonly DirectoryEntry[],
    hashVersion: number,
    checksummed: boolean,
  ): IndexNode {
    formatDirectoryBlock(data, dots, undefined);
    const root = new IndexRoot(data);
    root.hashVersion = hashVersion;
    root.infoLength = ROOT_INFO_LENGTH;
    return IndexNode.formatTable(data, checksummed);
  }

  static formatInterior(data: Buffer, checksummed: boolean): IndexNode {
    formatDirectoryBlock(data, [], undefined);
    return IndexNode.formatTable(data, checksummed);
  }

  private static formatTable(data: Buffer, checksummed: boolean): IndexNode {
    const node = new IndexNode(data);
    node.limit = node.capacity(checksummed);
    return node;
  }

  get isRoot(): boolean {
    return this.at === ROOT_TABLE;
  }

  /** Where entries carry hashes, the kernel leaves an interior node room for them too, which costs a slot. */
  wellFormed(checksummed: boolean, carriesHashes = false): boolean {
    const spare = this.capacity(checksummed) - this.limit;
    const isLimited = spare === 0 || (spare === 1 && carriesHashes && !this.isRoot);
    return isLimited && this.count >= 1 && this.count <= this.limit;
  }

  hash(slot: number): number {
    return slot === 0 ? 0 : slotHash.read(this.bytes, this.offset(slot));
  }

  block(slot: number): number {
    return slotBlock.read(this.bytes, this.offset(slot)) & BLOCK_MASK;
  }

  /** The last slot whose hash is not above the given one. */
  search(hash: number): number {
    let low = 0;
    for (let high = this.count - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (this.hash(middle) <= hash) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Only an empty node takes a slot 0. */
  insert(slot: number, { hash, block }: IndexSlot): void {
    this.bytes.copyWithin(this.offset(slot + 1), this.offset(slot), this.offset(this.count));
    if (slot > 0) slotHash.write(this.bytes, this.offset(slot), hash);
    slotBlock.write(this.bytes, this.offset(slot), block);
    this.count++;
  }

  /** Moves the slots from `first` on into an empty node. */
  moveTo(target: IndexNode, first: number): void {
    for (let slot = first; slot < this.count; slot++) {
      target.insert(slot - first, { hash: this.hash(slot), block: this.block(slot) });
    }
    this.count = first;
  }

  intact(seed: number): boolean {
    return tailChecksum.read(this.bytes, this.offset(this.limit)) === this.computeChecksum(seed);
  }

  seal(seed: number): void {
    tailChecksum.write(this.bytes, this.offset(this.limit), this.computeChecksum(seed));
  }

  private computeChecksum(seed: number): number {
    const tail = this.offset(this.limit);
    const slots = crc32c(seed, this.bytes.subarray(0, this.offset(this.count)));
    return crc32cWord(crc32c(slots, this.bytes.subarray(tail, tail + tailChecksum.offset)), 0);
  }

  private capacity(checksummed: boolean): number {
    return (this.bytes.length - this.at - (checksummed ? TAIL_SIZE : 0)) / SLOT_SIZE;
  }

  private offset(slot: number): number {
    return this.at + slot * SLOT_SIZE;
  }
}
