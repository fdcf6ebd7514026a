/** The format's two CRCs. Both are raw: the caller gives the seed, and nothing is inverted at the end. */
import { createRequire } from 'node:module';

function reflectedTable(polynomial: number): Uint32Array {
  return Uint32Array.from({ length: 256 }, (_, remainder) => {
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? polynomial : 0);
    return remainder;
  });
}

const CRC32C_TABLE = reflectedTable(0x82f63b78);
const CRC16_TABLE = reflectedTable(0xa001);

function byTable(table: Uint32Array, crc: number, bytes: Uint8Array): number {
  for (let i = 0; i < bytes.length; i++) crc = table[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

type Crc = (bytes: Uint8Array, seed: number) => number;

function loadHardwareCrc(): Crc | undefined {
  try {
    return (createRequire(import.meta.url)('@node-rs/crc32') as { crc32c: Crc }).crc32c;
  } catch {
    return undefined; // The table gives the same results, more slowly.
  }
}

const hardwareCrc = loadHardwareCrc();
/** Below this, the call into native code costs more than it saves. */
const HARDWARE_MINIMUM = 64;

export function crc32c(seed: number, bytes: Uint8Array): number {
  if (!hardwareCrc || bytes.length < HARDWARE_MINIMUM) return byTable(CRC32C_TABLE, seed, bytes);
  return ~hardwareCrc(bytes, ~seed >>> 0) >>> 0;
}

const word = Buffer.alloc(4);

export function crc32cWord(seed: number, value: number): number {
  word.writeUInt32LE(value);
  return byTable(CRC32C_TABLE, seed, word);
}

export function crc16(seed: number, bytes: Uint8Array): number {
  return byTable(CRC16_TABLE, seed, bytes);
}
