/** Gives an inode a new map, new contents or a new list of names, in new blocks. The caller stores the inode. */
import { SIPHASH } from '../../layout/directories/name-hash.js';
import { WholeDirectory } from '../../layout/directories/whole-directory.js';
import type { Extent } from '../../layout/inodes/extent.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { encodeMap } from '../../layout/inodes/whole-map.js';
import { setInlineValue } from './readers/attributes.js';
import type { Listing } from './readers/directory.js';
import { hashOf, mostIndexLevels } from './readers/hash-index.js';
import { FileMap, sectorsFor } from './readers/map.js';
import type { Space } from './space.js';

/** Also sets the inode's count of sectors. */
export function writeMap(
  space: Space,
  inode: Inode,
  extents: readonly Extent[],
  asTree = space.subject.has('extent'),
): void {
  const { subject } = space;
  const nodes = encodeMap(inode, extents, asTree, {
    blockSize: subject.blockSize,
    take: () => space.take(),
    write: (block, data) => subject.draft.write(block, data),
  });
  const blocks = extents.reduce((sum, { length }) => sum + length, nodes);
  inode.sectors = sectorsFor(subject, inode, blocks);
}

/** Makes the inode a file of `count` new blocks, each filled by `contents` from its position and number. */
export function writeFile(
  space: Space,
  inode: Inode,
  count: number,
  contents: (logical: number, physical: number) => Buffer,
): void {
  const { draft, blockSize } = space.subject;
  const map = new FileMap();
  space.demand(count);
  for (let logical = 0; logical < count; logical++) {
    const physical = space.take();
    draft.write(physical, contents(logical, physical));
    map.append(logical, physical);
  }
  inode.size = count * blockSize;
  writeMap(space, inode, map.extents);
}

/** With an index, if the names need several blocks and the volume allows one that holds them. */
export function writeDirectory(space: Space, inode: Inode, listing: Listing): void {
  const { subject, census } = space;
  const hasTypes = subject.has('filetype');
  const entries = listing.entries.map((entry) => ({
    ...entry,
    type: hasTypes ? census.typeOf(entry.inode) : 0,
  }));
  const directory = new WholeDirectory(inode, listing.parent, entries, subject.blockSize, hasTypes);
  const version = inode.carriesHashes ? SIPHASH : subject.superblock.newIndexHashVersion;
  const hash = directory.plainLength > 1 && subject.has('dir_index') && hashOf(subject, inode, version);
  // Drivers differ on the size of an interior node where entries carry hashes, so we write none.
  const mostLevels = inode.carriesHashes ? 1 : mostIndexLevels(subject);
  const indexed = hash && directory.indexed(version, hash, mostLevels);
  const blocks = indexed || directory.plain();
  if (indexed) subject.superblock.recordHashSignedness();
  if (inode.hasFlag(INODE_FLAG.inlineData)) setInlineValue(inode, undefined);
  inode.flags = ((inode.flags & ~INODE_FLAG.index) | (indexed ? INODE_FLAG.index : 0)) >>> 0;
  writeFile(space, inode, blocks.length, (logical) => blocks[logical]);
}
