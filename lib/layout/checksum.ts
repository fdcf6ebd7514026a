/** The format's two CRCs. Both are raw: the caller gives the seed, and nothing is inverted at the end. */
import { createRequire } from 'node:module';
import type { Field } from './struct.js';

function reflectedTable(polynomial: number): Int32Array {
  const table = new Int32Array(256);
  for (let byte = 0; byte < table.length; byte++) {
    let remainder = byte;
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? polynomial : 0);
    table[byte] = remainder;
  }
  return table;
}

const CRC32C_TABLE = reflectedTable(0x82f63b78);
const CRC16_TABLE = reflectedTable(0xa001);

function byTable(table: Int32Array, crc: number, bytes: Uint8Array): number {
  for (let i = 0; i < bytes.length; i++) crc = table[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

type Crc = (bytes: Uint8Array, seed: number) => number;

let hardwareCrc: Crc | undefined;
/** Loading native code takes longer than the table takes for this many bytes. */
let bytesBeforeLoading = 64 * 1024;

/** Happens by itself once it pays. A caller that will surely need it may ask sooner. */
export function loadHardwareCrc(): void {
  bytesBeforeLoading = 0;
  try {
    hardwareCrc = (createRequire(import.meta.url)('@node-rs/crc32') as { crc32c: Crc }).crc32c;
  } catch {
    // The table gives the same results, more slowly.
  }
}

/** Below this, the call into native code costs more than it saves. */
const HARDWARE_MINIMUM = 64;

export function crc32c(seed: number, bytes: Uint8Array): number {
  if (bytesBeforeLoading > 0 && (bytesBeforeLoading -= bytes.length) <= 0) loadHardwareCrc();
  if (!hardwareCrc || bytes.length < HARDWARE_MINIMUM) return byTable(CRC32C_TABLE, seed, bytes);
  return ~hardwareCrc(bytes, ~seed >>> 0) >>> 0;
}

/** The checksum of `bytes`, with the `field` that stores it counted as zero. */
export function checksumWithout(field: Field<number>, seed: number, bytes: Buffer): number {
  const stored = field.read(bytes, 0);
  field.write(bytes, 0, 0);
  const checksum = crc32c(seed, bytes);
  field.write(bytes, 0, stored);
  return checksum;
}

export function crc32cWord(seed: number, value: number): number {
  let crc = seed ^ value;
  for (let byte = 0; byte < 4; byte++) crc = CRC32C_TABLE[crc & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

export function crc16(seed: number, bytes: Uint8Array): number {
  return byTable(CRC16_TABLE, seed, bytes);
}
