/** Verifies a directory's hash index: its nodes, and that they reach every other block exactly once. */
import { CONTINUED, IndexNode, IndexRoot } from '../../../layout/directories/hash-index.js';
import { DirectoryRecord, DOT, recordSize } from '../../../layout/directories/entry.js';
import { foldingHash } from '../../../layout/directories/case-folding.js';
import { nameHash, SIPHASH, type NameHash } from '../../../layout/directories/name-hash.js';
import type { Inode } from '../../../layout/inodes/inode.js';
import type { DirectoryContents } from './directory-contents.js';
import type { Subject } from '../subject.js';

/** The hashes that belong in a leaf. */
export interface HashRange {
  readonly start: number;
  readonly end: number;
}

export interface Index {
  readonly hash: NameHash;
  /** By logical block. The blocks that are not here are nodes. */
  readonly leaves: Map<number, HashRange>;
}

const carriedHash: NameHash = (hashes) => (hashes.readUInt32LE(0) & ~CONTINUED) >>> 0;

/** It takes an entry's name, or its hashes where it carries them. */
export function hashOf({ superblock }: Subject, directory: Inode, version: number): NameHash | undefined {
  if (directory.carriesHashes) return version === SIPHASH ? carriedHash : undefined;
  const hash = nameHash(version, superblock.hashSeed, superblock.hashesSigned);
  return hash && directory.foldsNames ? foldingHash(hash) : hash;
}

export const mostIndexLevels = (subject: Subject): number => (subject.has('large_dir') ? 3 : 2);

/** Returns what is wrong with the index instead, if anything is. */
export function readIndex(subject: Subject, directory: Inode, blocks: DirectoryContents): Index | string {
  const { checksumSeed: seed, carriesHashes } = directory;
  const first = blocks.read(0);
  const root = new IndexRoot(first);
  const hash = hashOf(subject, directory, root.hashVersion);
  const dotDot = new DirectoryRecord(first, recordSize(DOT.length));
  const isHidden =
    new DirectoryRecord(first).length === dotDot.at && dotDot.at + dotDot.length === subject.blockSize;
  if (!hash || !isHidden || !root.wellFormed || root.interiorLevels >= mostIndexLevels(subject)) {
    return 'the root of its index is malformed';
  }
  const leaves = new Map<number, HashRange>();
  const reached = new Set<number>();
  const walk = (logical: number, level: number, start: number, end: number): string | undefined => {
    if (logical >= blocks.length || reached.has(logical))
      return `its index cannot lead to its block ${logical}`;
    reached.add(logical);
    if (level < 0) return void leaves.set(logical, { start: start - (start & CONTINUED), end });
    const data = logical === 0 ? first : blocks.read(logical);
    const node = new IndexNode(data);
    const cover = new DirectoryRecord(data);
    const isCovered =
      logical === 0 || (!node.isRoot && cover.inode + cover.nameLength + cover.typeCode === 0);
    if (!isCovered || !node.wellFormed(seed !== undefined, carriesHashes))
      return `its index block ${logical} is malformed`;
    if (seed !== undefined && !node.intact(seed)) return `its index block ${logical} fails its checksum`;
    for (let slot = 0; slot < node.count; slot++) {
      const from = slot === 0 ? start : node.hash(slot);
      const to = slot + 1 === node.count ? end : node.hash(slot + 1);
      if (from > to) return `its index block ${logical} is out of order`;
      const fault = walk(node.block(slot), level - 1, from, to);
      if (fault) return fault;
    }
    return undefined;
  };
  const fault = walk(0, root.interiorLevels, 0, 2 ** 32);
  return fault ?? (reached.size < blocks.length ? 'its index leaves blocks out' : { hash, leaves });
}
