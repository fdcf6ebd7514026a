/** Gives an inode a new block map, built from the bottom up in new blocks. */
import { ExtentNode, maxExtentLength, type Extent } from '../../layout/inodes/extent.js';
import {
  DIRECT_POINTERS,
  INDIRECT_LEVELS,
  POINTER_SIZE,
  writePointer,
} from '../../layout/inodes/indirect.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { FileMap, sectorsFor } from './readers/map.js';
import type { Space } from './space.js';
import type { Subject } from './subject.js';

/** Also sets the inode's count of sectors. The caller stores the inode. */
export function writeMap(
  space: Space,
  inode: Inode,
  extents: readonly Extent[],
  asTree = space.subject.has('extent'),
): void {
  const nodes = (asTree ? writeTree : writePointers)(space, inode, extents);
  const flags = inode.flags & ~(INODE_FLAG.extents | INODE_FLAG.inlineData);
  inode.flags = (flags | (asTree ? INODE_FLAG.extents : 0)) >>> 0;
  inode.sectors = sectorsFor(
    space.subject,
    inode,
    extents.reduce((sum, { length }) => sum + length, nodes),
  );
}

/** Makes the inode a file of `count` new blocks, each filled by `contents` from its position and number. */
export function writeFile(
  space: Space,
  inode: Inode,
  count: number,
  contents: (logical: number, physical: number) => Buffer,
): void {
  const { draft, blockSize }: Subject = space.subject;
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

function writeTree(space: Space, inode: Inode, extents: readonly Extent[]): number {
  const { draft, blockSize } = space.subject;
  const root = new ExtentNode(inode.blockArea).format(0);
  let entries = extents.flatMap(splitToFit);
  let nodes = 0;
  for (; entries.length > root.capacity; root.depth++) {
    const parents: Extent[] = [];
    for (let next = 0; next < entries.length; nodes++) {
      const node = new ExtentNode(Buffer.alloc(blockSize)).format(root.depth);
      while (next < entries.length && node.count < node.capacity) node.insert(node.count, entries[next++]);
      if (inode.checksumSeed !== undefined) node.seal(inode.checksumSeed);
      const physical = space.take();
      draft.write(physical, node.bytes);
      parents.push({ logical: node.key(0), physical, length: 1 });
    }
    entries = parents;
  }
  entries.forEach((entry, index) => root.insert(index, entry));
  return nodes;
}

function splitToFit({ logical, physical, length, unwritten }: Extent): Extent[] {
  const most = maxExtentLength(unwritten);
  return Array.from({ length: Math.ceil(length / most) }, (_, index) => {
    const done = index * most;
    return {
      logical: logical + done,
      physical: physical + done,
      length: Math.min(most, length - done),
      unwritten,
    };
  });
}

/** Pointers cannot say "unwritten", so such extents become holes. */
function writePointers(space: Space, inode: Inode, extents: readonly Extent[]): number {
  const { draft, blockSize } = space.subject;
  const fanOut = blockSize / POINTER_SIZE;
  let next = 0;
  let nodes = 0;
  const build = (level: number, logical: number): number => {
    while (next < extents.length && extents[next].logical + extents[next].length <= logical) next++;
    const extent = extents.at(next);
    if (!extent || extent.logical >= logical + fanOut ** level) return 0;
    if (level === 0) return extent.unwritten ? 0 : extent.physical + logical - extent.logical;
    const block = space.take();
    const pointers = Buffer.alloc(blockSize);
    for (let slot = 0; slot < fanOut; slot++) {
      writePointer(pointers, slot, build(level - 1, logical + slot * fanOut ** (level - 1)));
    }
    draft.write(block, pointers);
    nodes++;
    return block;
  };
  for (let slot = 0, logical = 0; slot < DIRECT_POINTERS + INDIRECT_LEVELS; slot++) {
    const level = Math.max(0, slot - DIRECT_POINTERS + 1);
    writePointer(inode.blockArea, slot, build(level, logical));
    logical += fanOut ** level;
  }
  return nodes;
}
