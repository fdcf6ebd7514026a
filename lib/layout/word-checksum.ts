/** crc32c over words, eight bytes a step. For as little as an inode it beats a call into native code. */
import { crc32c } from './checksum.js';

const STEP = 8;
/** Row n has, for each byte, what it adds to the checksum when n more bytes follow it. */
const ROWS = new Int32Array(STEP * 256);
const single = new Uint8Array(1);
for (let byte = 0; byte < 256; byte++) ROWS[byte] = crc32c(byte, single);
for (let at = 256; at < ROWS.length; at++) ROWS[at] = ROWS[ROWS[at - 256] & 0xff] ^ (ROWS[at - 256] >>> 8);

/** The words must be even in number, and little-endian. The result is signed. */
export function crc32cWords(seed: number, words: Int32Array, start: number, end: number): number {
  const rows = ROWS;
  let crc = seed | 0;
  for (let at = start; at < end; at += 2) {
    const first = crc ^ words[at];
    const second = words[at + 1];
    crc =
      rows[0x300 + (second & 0xff)] ^
      rows[0x200 + ((second >>> 8) & 0xff)] ^
      rows[0x100 + ((second >>> 16) & 0xff)] ^
      rows[second >>> 24] ^
      rows[0x700 + (first & 0xff)] ^
      rows[0x600 + ((first >>> 8) & 0xff)] ^
      rows[0x500 + ((first >>> 16) & 0xff)] ^
      rows[0x400 + (first >>> 24)];
  }
  return crc;
}
