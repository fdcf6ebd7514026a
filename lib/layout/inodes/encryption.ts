/**
 * What can be known of an encrypted inode without its key. Its context, an attribute that is never
 * shown, holds the policy that a whole encrypted tree shares, and then a nonce of its own.
 */
import { noKeyLength } from '../directories/no-key-name.js';
import { INODE_FLAG, type Inode } from './inode.js';
import type { XattrKey } from './xattr-name.js';

export const CONTEXT_KEY: XattrKey = { index: 9, suffix: Buffer.from('c') };
/** The ciphers take no less than one of their blocks. */
export const SHORTEST_CIPHERTEXT = 16;
/** A symlink's ciphertext follows its length. */
export const TARGET_PREFIX = 2;

const CONTEXT_SIZES = new Map([
  [1, 28],
  [2, 40],
]);
const NONCE_SIZE = 16;
const POLICY_FLAGS = 3;
const INODE_NUMBER_IN_IV = 0x8 | 0x10;

/** Equal for equal policies, and for all of a version that we do not know. Undefined if it is malformed. */
export function policyOf(context: Buffer): string | undefined {
  if (!context[0]) return undefined;
  const size = CONTEXT_SIZES.get(context[0]);
  if (size === undefined) return 'unknown';
  return context.length === size ? context.toString('hex', 0, size - NONCE_SIZE) : undefined;
}

/** Whether the data could not be decrypted under another inode number. A later version may be like that. */
export const dependsOnInodeNumber = (context: Buffer): boolean =>
  !CONTEXT_SIZES.has(context[0]) || (context[POLICY_FLAGS] & INODE_NUMBER_IN_IV) !== 0;

/** For `st_size`, which for a symlink is the length of the target that is shown. */
export const shownSize = (inode: Inode): number =>
  inode.hasFlag(INODE_FLAG.encrypted) && inode.isSymlink
    ? noKeyLength(inode.size - TARGET_PREFIX)
    : inode.size;
