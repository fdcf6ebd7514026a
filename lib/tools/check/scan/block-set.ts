/** A set of block numbers, one bit each. Threads that are given the same memory share the set. */
import type { Geometry } from '../../../layout/geometry.js';

const WORD_BITS = 32;

export class BlockSet {
  private readonly words: Int32Array;
  private readonly first: number;

  /** The bits start at the first group, so each group's are laid out as its bitmap is. */
  constructor(
    private readonly geometry: Geometry,
    readonly memory = new SharedArrayBuffer(
      Math.ceil((geometry.groupCount * geometry.blocksPerGroup) / WORD_BITS) * 4,
    ),
  ) {
    this.words = new Int32Array(memory);
    this.first = geometry.firstDataBlock;
  }

  /** A view of a group's bits. */
  bitmap(group: number): Buffer {
    const length = this.geometry.blocksPerGroup / 8;
    return Buffer.from(this.memory, group * length, length);
  }

  hasAny(start: number, length = 1): boolean {
    for (let bit = start - this.first, end = bit + length; bit < end; bit = nextWord(bit)) {
      if (this.words[Math.floor(bit / WORD_BITS)] & mask(bit, end)) return true;
    }
    return false;
  }

  /** Returns whether any of the blocks was in the set already. Those are added to `repeated`. */
  add(start: number, length = 1, repeated?: BlockSet): boolean {
    let found = false;
    for (let bit = start - this.first, end = bit + length; bit < end; bit = nextWord(bit)) {
      const word = Math.floor(bit / WORD_BITS);
      const bits = mask(bit, end);
      const common = Atomics.or(this.words, word, bits) & bits;
      if (common === 0) continue;
      found = true;
      if (repeated) Atomics.or(repeated.words, word, common);
    }
    return found;
  }

  addAll(other: BlockSet): void {
    for (let word = 0; word < this.words.length; word++) {
      if (other.words[word] !== 0) this.words[word] |= other.words[word];
    }
  }

  delete(block: number): void {
    const bit = block - this.first;
    this.words[Math.floor(bit / WORD_BITS)] &= ~mask(bit, bit + 1);
  }
}

const nextWord = (bit: number): number => bit - (bit % WORD_BITS) + WORD_BITS;

/** The bits from `bit` to `end`, as far as they lie in the word of `bit`. */
function mask(bit: number, end: number): number {
  const shift = bit % WORD_BITS;
  return (-1 >>> (WORD_BITS - Math.min(end - bit, WORD_BITS - shift))) << shift;
}
