/** Allocation bitmaps: a set bit is in use, and the lowest bit of a byte comes first. */

export function testBit(bitmap: Uint8Array, bit: number): boolean {
  return (bitmap[bit >> 3] & (1 << (bit & 7))) !== 0;
}

/** Sets or clears the bits from `start` up to, but without, `end`. */
export function fillBits(bitmap: Uint8Array, start: number, end: number, used: boolean): void {
  for (let bit = start; bit < end;) {
    const count = Math.min(8 - (bit & 7), end - bit);
    const mask = ((1 << count) - 1) << (bit & 7);
    if (used) bitmap[bit >> 3] |= mask;
    else bitmap[bit >> 3] &= ~mask;
    bit += count;
  }
}

/** The first bit from `start` that is in the given state, or `end`. */
export function findBit(bitmap: Uint8Array, start: number, end: number, used: boolean): number {
  const flip = used ? 0 : 0xff;
  for (let bit = start; bit < end; bit = (bit | 7) + 1) {
    const matches = (bitmap[bit >> 3] ^ flip) >> (bit & 7);
    if (matches) return Math.min(end, bit + 31 - Math.clz32(matches & -matches));
  }
  return end;
}
