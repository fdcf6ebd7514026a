/**
 * The hashes that order an indexed directory. A hash is even: the index keeps the low bit for
 * itself. Name bytes count as signed or unsigned, as `char` did on the machine that made the volume.
 */

export const HASH_VERSION = { legacy: 0, halfMd4: 1, tea: 2 } as const;
/** The keyed hash of a directory whose entries carry their hashes. We never compute it. */
export const SIPHASH = 6;

/** The three versions from here on are the same hashes, always unsigned. */
const UNSIGNED_VERSIONS = 3;

export type NameHash = (name: Buffer) => number;

const DEFAULT_SEED = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];
/** Reserved to mean the end of a directory. */
const END_HASH = 0xfffffffe;

const rotate = (sum: number, bits: number): number => (sum << bits) | (sum >>> (32 - bits));
// What each of MD4's three rounds adds to a word, from the three others.
const choice = (x: number, y: number, z: number): number => (x & y) | (~x & z);
const majority = (x: number, y: number, z: number): number => (((x & y) | (z & (x | y))) + 0x5a827999) | 0;
const parity = (x: number, y: number, z: number): number => ((x ^ y ^ z) + 0x6ed9eba1) | 0;

// Scratch space, so that hashing allocates nothing.
const state = new Int32Array(4);
const words = new Int32Array(8);
/** The second word of the latest hash. */
const minorHash = new Int32Array(1);

const character = (byte: number, signed: boolean): number => (signed ? (byte << 24) >> 24 : byte);

/** Packs the name from `start` into `count` words, padded with the length that remains. */
function loadWords(name: Buffer, start: number, count: number, signed: boolean): void {
  // A folded name can be longer than 255 bytes, and its length then overlaps itself.
  const half = (name.length - start) | ((name.length - start) << 8);
  const padding = half | (half << 16);
  for (let index = 0, at = start; index < count; index++) {
    let word = padding;
    for (const end = Math.min(at + 4, name.length); at < end; at++) {
      word = (word << 8) + character(name[at], signed);
    }
    words[index] = word;
  }
}

function halfMd4(name: Buffer, signed: boolean): number {
  for (let start = 0; start < name.length; start += 32) {
    loadWords(name, start, 8, signed);
    let a = state[0];
    let b = state[1];
    let c = state[2];
    let d = state[3];
    for (let word = 0; word < 8; word += 4) {
      a = rotate(a + choice(b, c, d) + words[word], 3);
      d = rotate(d + choice(a, b, c) + words[word + 1], 7);
      c = rotate(c + choice(d, a, b) + words[word + 2], 11);
      b = rotate(b + choice(c, d, a) + words[word + 3], 19);
    }
    for (let word = 1; word >= 0; word--) {
      a = rotate(a + majority(b, c, d) + words[word], 3);
      d = rotate(d + majority(a, b, c) + words[word + 2], 5);
      c = rotate(c + majority(d, a, b) + words[word + 4], 9);
      b = rotate(b + majority(c, d, a) + words[word + 6], 13);
    }
    for (let word = 3; word > 0; word -= 2) {
      a = rotate(a + parity(b, c, d) + words[word], 3);
      d = rotate(d + parity(a, b, c) + words[word + 4], 9);
      c = rotate(c + parity(d, a, b) + words[word - 1], 11);
      b = rotate(b + parity(c, d, a) + words[word + 3], 15);
    }
    state[0] += a;
    state[1] += b;
    state[2] += c;
    state[3] += d;
  }
  minorHash[0] = state[2];
  return state[1];
}

function tea(name: Buffer, signed: boolean): number {
  for (let start = 0; start < name.length; start += 16) {
    loadWords(name, start, 4, signed);
    let left = state[0];
    let right = state[1];
    for (let round = 1; round <= 16; round++) {
      const sum = Math.imul(round, 0x9e3779b9);
      left = (left + (((right << 4) + words[0]) ^ (right + sum) ^ ((right >>> 5) + words[1]))) | 0;
      right = (right + (((left << 4) + words[2]) ^ (left + sum) ^ ((left >>> 5) + words[3]))) | 0;
    }
    state[0] += left;
    state[1] += right;
  }
  minorHash[0] = state[1];
  return state[0];
}

function legacy(name: Buffer, signed: boolean): number {
  let current = 0x12a3fe2d;
  let previous = 0x37abe8f9;
  for (const byte of name) {
    const next = (previous + (current ^ Math.imul(character(byte, signed), 7152373))) | 0;
    previous = current;
    current = next < 0 ? (next - 0x7fffffff) | 0 : next;
  }
  minorHash[0] = 0;
  return current << 1;
}

const ALGORITHMS = new Map<number, typeof legacy>([
  [HASH_VERSION.legacy, legacy],
  [HASH_VERSION.halfMd4, halfMd4],
  [HASH_VERSION.tea, tea],
]);

/** Undefined for a version that we do not know. */
export function nameHash(version: number, seed: Buffer, signed: boolean): NameHash | undefined {
  if (version >= UNSIGNED_VERSIONS && version < 2 * UNSIGNED_VERSIONS)
    return nameHash(version - UNSIGNED_VERSIONS, seed, false);
  const algorithm = ALGORITHMS.get(version);
  if (!algorithm) return undefined;
  const seedWords = DEFAULT_SEED.map((_, index) => seed.readInt32LE(index * 4));
  const initial = Int32Array.from(seedWords.some((word) => word !== 0) ? seedWords : DEFAULT_SEED);
  return (name) => {
    for (let index = 0; index < 4; index++) state[index] = initial[index];
    return Math.min((algorithm(name, signed) & ~1) >>> 0, END_HASH - 2);
  };
}

/** The hash and then the minor hash, which plays no part in the index. */
export function bothHashes(hash: NameHash, name: Buffer): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeUInt32LE(hash(name), 0);
  bytes.writeInt32LE(minorHash[0], 4);
  return bytes;
}
