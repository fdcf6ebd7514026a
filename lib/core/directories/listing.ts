/**
 * Lists a directory in pieces. A name that exists throughout appears once, whatever is added or
 * removed between the pieces. In a linear directory records never move, so a cookie is a byte
 * position. Splits do move them, so where there is or may come an index, a cookie is a hash.
 */
import { TruncationError } from '../../errors.js';
import { crc32c } from '../../layout/checksum.js';
import { isDotName, type DirectoryEntry } from '../../layout/directories/entry.js';
import { CONTINUED } from '../../layout/directories/hash-index.js';
import type { NameHash } from '../../layout/directories/name-hash.js';
import { DirectoryBlocks } from './blocks.js';
import { directoryHash, IndexCursor } from './htree.js';
import { isTruncated, PARTLY_LOST, remainsOf } from '../files/remains.js';
import type { Store } from '../files/store.js';

/** `type` is a FILE_TYPE value or 0. Returns false to stop without taking the entry. */
export type DirectoryVisitor = (name: Buffer, inode: number, type: number, nextCookie: number) => boolean;

interface Listed {
  readonly entry: DirectoryEntry;
  readonly cookie: number;
  /** Nothing follows it, which spares the caller's last call all the sorting. */
  isLast?: boolean;
}

/** "." and ".." come before it. */
const FIRST_HASH_COOKIE = 2;
/** Names that share a 31-bit hash are common in a huge directory; 21 bits of CRC tell them apart. */
const TIE_BREAKERS = 2 ** 21;
const END = Number.MAX_SAFE_INTEGER;

const atPositions = ({ naming }: DirectoryBlocks, data: Buffer, logical: number): Listed[] =>
  naming.entries(data).map((entry) => ({ entry, cookie: logical * data.length + entry.at }));

function* byPosition(blocks: DirectoryBlocks, cookie: number): Generator<Listed[]> {
  const { blockSize } = blocks.volume;
  for (const { logical, block } of blocks.scan(Math.floor(cookie / blockSize))) {
    yield atPositions(blocks, block.data, logical);
  }
}

function sortByHash(entries: DirectoryEntry[], hashOf: NameHash, areLast: boolean): Listed[] {
  const cookieOf = (name: Buffer): number =>
    isDotName(name)
      ? name.length - 1
      : FIRST_HASH_COOKIE + (hashOf(name) / 2) * TIE_BREAKERS + (crc32c(0, name) % TIE_BREAKERS);
  const listed = entries
    .map((entry) => ({ entry, cookie: cookieOf(entry.name), isLast: false }))
    .sort((left, right) => left.cookie - right.cookie);
  if (areLast && listed.length > 0) listed[listed.length - 1].isLast = true;
  return listed;
}

function* byHash(blocks: DirectoryBlocks, cookie: number): Generator<Listed[]> {
  const hashOf = directoryHash(blocks);
  if (cookie < FIRST_HASH_COOKIE || !blocks.indexed)
    yield sortByHash(blocks.naming.entries(blocks.read(0).data), hashOf, !blocks.indexed);
  if (!blocks.indexed) return;

  const firstHash = Math.floor(Math.max(cookie - FIRST_HASH_COOKIE, 0) / TIE_BREAKERS) * 2;
  const entries: DirectoryEntry[] = [];
  for (const cursor = new IndexCursor(blocks, firstHash); ; cursor.advance()) {
    entries.push(...blocks.naming.entries(cursor.leaf.data));
    const { nextHash } = cursor;
    // Leaves that share a hash are sorted together.
    if (nextHash === undefined || !(nextHash & CONTINUED))
      yield sortByHash(entries.splice(0), hashOf, nextHash === undefined);
    if (nextHash === undefined) return;
  }
}

/**
 * In a truncated image nothing moves, so an index is not needed. The blocks that are left are listed, and
 * a loss is told by the call that finds nothing more.
 */
function* byRemains(blocks: DirectoryBlocks, cookie: number): Generator<Listed[]> {
  const { volume, inode } = blocks;
  const { blockSize } = volume;
  const { ranges, isWhole } = remainsOf(volume, inode);
  if (isWhole) return void (yield* byPosition(blocks, cookie));
  let found = false;
  for (const { start, length } of ranges) {
    const end = Math.floor((start + length) / blockSize);
    for (let logical = Math.floor(Math.max(start, cookie) / blockSize); logical < end; logical++) {
      const listed = atPositions(blocks, blocks.read(logical).data, logical);
      found ||= listed.some((entry) => entry.cookie >= cookie);
      yield listed;
    }
  }
  if (!found)
    throw new TruncationError(`directory inode ${inode.number} cannot be listed whole: ${PARTLY_LOST}`);
}

/** Visits the entries, "." and ".." among them, from a cookie on. Cookie 0 is the start. */
export function listDirectory(volume: Store, number: number, start: number, visit: DirectoryVisitor): void {
  if (start === END) return;
  volume.inspect(() => {
    const blocks = DirectoryBlocks.of(volume, volume.inode(number));
    const order = isTruncated(volume) ? byRemains : blocks.listsByHash ? byHash : byPosition;
    for (const batch of order(blocks, start)) {
      for (const { entry, cookie, isLast } of batch) {
        if (cookie >= start && !visit(entry.name, entry.inode, entry.type, isLast ? END : cookie + 1)) return;
      }
    }
  });
}
