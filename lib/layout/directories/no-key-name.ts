/**
 * How the kernel shows an encrypted name or symlink target when it lacks the key: in base64url, the
 * entry's two hashes and then its ciphertext. A digest stands for what would make that too long.
 */
import { createRequire } from 'node:module';
import { HASHES_SIZE } from './entry.js';

const LONGEST_SHOWN = 149;
const DIGEST_SIZE = 32;

/** Loading `node:crypto` would slow every start. */
function digest(bytes: Buffer): Buffer {
  const { createHash } = createRequire(import.meta.url)('node:crypto') as typeof import('node:crypto');
  return createHash('sha256').update(bytes).digest();
}

export function noKeyName(ciphertext: Buffer, hashes: Buffer = Buffer.alloc(HASHES_SIZE)): Buffer {
  const parts = [hashes, ciphertext.subarray(0, LONGEST_SHOWN)];
  if (ciphertext.length > LONGEST_SHOWN) parts.push(digest(ciphertext.subarray(LONGEST_SHOWN)));
  return Buffer.from(Buffer.concat(parts).toString('base64url'));
}

export function noKeyLength(ciphertextLength: number): number {
  const shown = ciphertextLength > LONGEST_SHOWN ? LONGEST_SHOWN + DIGEST_SIZE : ciphertextLength;
  return Math.ceil(((HASHES_SIZE + shown) * 4) / 3);
}

/** Any name yields something, so a match must be confirmed by encoding the entry. */
export function parseNoKeyName(name: Buffer): { hash: number; start: Buffer } {
  const bytes = Buffer.from(name.toString('latin1'), 'base64url');
  return {
    hash: bytes.length < HASHES_SIZE ? 0 : (bytes.readUInt32LE(0) & ~1) >>> 0,
    start: bytes.subarray(HASHES_SIZE, HASHES_SIZE + LONGEST_SHOWN),
  };
}
