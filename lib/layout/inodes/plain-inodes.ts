/**
 * Recognises, among the slots of an inode table, what most of them hold: a sound regular file whose
 * whole map lies in its inode. This is for checking millions of inodes, so it reads words in place
 * and makes no objects. It may only ever err by calling a sound inode not plain.
 */
import { BASE_INODE_SIZE, FILE_TYPE, FILE_TYPE_MASK, INODE_FLAG } from './inode.js';
import { DIRECT_POINTERS, INDIRECT_LEVELS } from './indirect.js';
import { crc32cWords } from '../word-checksum.js';

// The fields of `Inode` and `ExtentNode`, as numbers of words.
const MODE = 0;
const SIZE = 1;
const DELETION_TIME = 5;
const GID_AND_LINKS = 6;
const SECTORS = 7;
const FLAGS = 8;
const AREA = 10;
const GENERATION = 25;
/** The attribute block, the fragment address, and the high parts of size and sectors. */
const FIRST_RARE = 26;
const CHECKSUM_LOW = 31;
const EXTRA_SIZE_AND_CHECKSUM = 32;
const EXTENT_WORDS = 3;
const EXTENT_MAGIC = 0xf30a;
const ROOT_EXTENTS = 4;
const LONGEST_WRITTEN = 32768;
const LOW_HALF = 0xffff;

export class PlainInodes {
  /** The first block and the length of each run of the inode that was last found plain. */
  readonly runs = new Int32Array(2 * DIRECT_POINTERS);
  runCount = 0;
  linkCount = 0;
  private readonly words: Int32Array;
  private readonly identity = new Int32Array(2);
  private readonly inodeWords: number;

  constructor(
    table: Buffer,
    inodeSize: number,
    private readonly blockSize: number,
    private readonly seed: number | undefined,
    private readonly allowsExtents: boolean,
  ) {
    this.words = new Int32Array(table.buffer, table.byteOffset, table.length / 4);
    this.inodeWords = inodeSize / 4;
  }

  isBlank(slot: number): boolean {
    const { words, inodeWords } = this;
    for (let at = slot * inodeWords, end = at + inodeWords; at < end; at++) if (words[at] !== 0) return false;
    return true;
  }

  /** Where the runs may lie is left to the caller. */
  isPlain(slot: number, number: number): boolean {
    const { words, inodeWords, blockSize } = this;
    const at = slot * inodeWords;
    const rare = at + FIRST_RARE;
    const size = words[at + SIZE];
    const flags = words[at + FLAGS];
    this.linkCount = words[at + GID_AND_LINKS] >>> 16;
    if ((words[at + MODE] & FILE_TYPE_MASK) !== FILE_TYPE.file || this.linkCount === 0 || size < 0)
      return false;
    if (words[at + DELETION_TIME] | words[rare] | words[rare + 1] | words[rare + 2] | words[rare + 3])
      return false;
    const extraSize =
      inodeWords > EXTRA_SIZE_AND_CHECKSUM ? words[at + EXTRA_SIZE_AND_CHECKSUM] & LOW_HALF : 0;
    const attributes = (BASE_INODE_SIZE + extraSize) >> 2;
    if (extraSize > 0 && (extraSize & 3 || attributes >= inodeWords || words[at + attributes] !== 0))
      return false;

    this.runCount = 0;
    const hasExtents = flags === INODE_FLAG.extents && this.allowsExtents;
    const end = hasExtents ? this.readExtents(at + AREA) : flags === 0 ? this.readPointers(at + AREA) : -1;
    if (end < 0 || size < (end - 1) * blockSize) return false;
    let blocks = 0;
    for (let run = 0; run < this.runCount; run++) blocks += this.runs[2 * run + 1];
    return words[at + SECTORS] === blocks * (blockSize >> 9) && this.isIntact(at, number, extraSize > 0);
  }

  /** Gives `runs` those of a directory whose map seems to lie in its inode. Good for a hint and no more. */
  guessDirectoryRuns(slot: number): void {
    const { words } = this;
    const at = slot * this.inodeWords;
    this.runCount = 0;
    if ((words[at + MODE] & FILE_TYPE_MASK) !== FILE_TYPE.directory || words[at + SECTORS] === 0) return;
    if (words[at + FLAGS] & INODE_FLAG.extents) this.readExtents(at + AREA);
    else this.readPointers(at + AREA);
  }

  /** This and `readPointers` return the logical block after the last, or -1. */
  private readExtents(root: number): number {
    const { words } = this;
    const count = words[root] >>> 16;
    if ((words[root] & LOW_HALF) !== EXTENT_MAGIC || words[root + 1] !== ROOT_EXTENTS) return -1;
    if (count > ROOT_EXTENTS) return -1;
    let end = 0;
    for (let at = root + EXTENT_WORDS; this.runCount < count; at += EXTENT_WORDS) {
      const length = words[at + 1]; // With the high part of the block number, which makes it too long.
      if (words[at] < end || length <= 0 || length > LONGEST_WRITTEN) return -1;
      end = words[at] + length;
      this.addRun(words[at + 2], length);
    }
    return end;
  }

  private readPointers(area: number): number {
    let end = 0;
    for (let index = 0; index < DIRECT_POINTERS + INDIRECT_LEVELS; index++) {
      if (this.words[area + index] === 0) continue;
      if (index >= DIRECT_POINTERS) return -1;
      this.addRun(this.words[area + index], 1);
      end = index + 1;
    }
    return end;
  }

  private addRun(start: number, length: number): void {
    this.runs[2 * this.runCount] = start;
    this.runs[2 * this.runCount++ + 1] = length;
  }

  private isIntact(at: number, number: number, wide: boolean): boolean {
    const { words, identity, seed } = this;
    if (seed === undefined) return true;
    const low = words[at + CHECKSUM_LOW];
    const high = wide ? words[at + EXTRA_SIZE_AND_CHECKSUM] : 0;
    identity[0] = number;
    identity[1] = words[at + GENERATION];
    words[at + CHECKSUM_LOW] = low & ~LOW_HALF;
    if (wide) words[at + EXTRA_SIZE_AND_CHECKSUM] = high & LOW_HALF;
    const checksum = crc32cWords(crc32cWords(seed, identity, 0, 2), words, at, at + this.inodeWords);
    words[at + CHECKSUM_LOW] = low;
    if (wide) words[at + EXTRA_SIZE_AND_CHECKSUM] = high;
    return ((checksum ^ low) & LOW_HALF) === 0 && (!wide || (checksum ^ high) >>> 16 === 0);
  }
}
