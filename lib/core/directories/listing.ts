/**
 * Lists a directory in pieces. A name that exists throughout appears once, whatever is added or
 * removed between the pieces. In a linear directory records never move, so a cookie is a byte
 * position. Splits do move them, so where there is or may come an index, a cookie is a hash.
 */
import { crc32c } from '../../layout/checksum.js';
import { isDotName, type DirectoryEntry } from '../../layout/directories/entry.js';
import { CONTINUED } from '../../layout/directories/hash-index.js';
import type { NameHash } from '../../layout/directories/name-hash.js';
import { DirectoryBlocks } from './blocks.js';
import { directoryHash, IndexCursor } from './htree.js';
import type { Store } from '../files/store.js';

/** `type` is a FILE_TYPE value or 0. Returns false to stop without taking the entry. */
export type DirectoryVisitor = (name: Buffer, inode: number, type: number, nextCookie: number) => boolean;

interface Listed {
  readonly entry: DirectoryEntry;
  readonly cookie: number;
}

/** "." and ".." come before it. */
const FIRST_HASH_COOKIE = 2;
/** Names that share a 31-bit hash are common in a huge directory; 21 bits of CRC tell them apart. */
const TIE_BREAKERS = 2 ** 21;

function* byPosition(blocks: DirectoryBlocks, cookie: number): Generator<Listed[]> {
  const { blockSize } = blocks.volume;
  for (const { logical, block } of blocks.scan(Math.floor(cookie / blockSize))) {
    yield blocks.naming
      .entries(block.data)
      .map((entry) => ({ entry, cookie: logical * blockSize + entry.at }));
  }
}

function sortByHash(entries: DirectoryEntry[], hashOf: NameHash): Listed[] {
  const cookieOf = (name: Buffer): number =>
    isDotName(name)
      ? name.length - 1
      : FIRST_HASH_COOKIE + (hashOf(name) / 2) * TIE_BREAKERS + (crc32c(0, name) % TIE_BREAKERS);
  return entries
    .map((entry) => ({ entry, cookie: cookieOf(entry.name) }))
    .sort((left, right) => left.cookie - right.cookie);
}

function* byHash(blocks: DirectoryBlocks, cookie: number): Generator<Listed[]> {
  const hashOf = directoryHash(blocks);
  yield sortByHash(blocks.naming.entries(blocks.read(0).data), hashOf);
  if (!blocks.indexed) return;

  const firstHash = Math.floor(Math.max(cookie - FIRST_HASH_COOKIE, 0) / TIE_BREAKERS) * 2;
  const entries: DirectoryEntry[] = [];
  for (const cursor = new IndexCursor(blocks, firstHash); ; cursor.advance()) {
    entries.push(...blocks.naming.entries(cursor.leaf.data));
    const { nextHash } = cursor;
    // Leaves that share a hash are sorted together.
    if (nextHash === undefined || !(nextHash & CONTINUED)) yield sortByHash(entries.splice(0), hashOf);
    if (nextHash === undefined) return;
  }
}

/** Visits the entries, "." and ".." among them, from a cookie on. Cookie 0 is the start. */
export function listDirectory(volume: Store, number: number, start: number, visit: DirectoryVisitor): void {
  volume.inspect(() => {
    const blocks = DirectoryBlocks.of(volume, volume.inode(number));
    const order = blocks.listsByHash ? byHash : byPosition;
    for (const batch of order(blocks, start)) {
      for (const { entry, cookie } of batch) {
        if (cookie >= start && !visit(entry.name, entry.inode, entry.type, cookie + 1)) return;
      }
    }
  });
}
