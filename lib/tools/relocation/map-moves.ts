/**
 * Moves the blocks of a map, inside the caller's transaction. The copies are written like file data:
 * they are on the disk before anything points to them, and take no room in the journal.
 */
import { mappedRuns } from '../../core/maps/block-map.js';
import { ExtentTree } from '../../core/maps/extent-tree.js';
import type { Volume } from '../../core/volume/volume.js';
import { ExtentNode, type Extent } from '../../layout/inodes/extent.js';
import {
  DIRECT_POINTERS,
  INDIRECT_LEVELS,
  POINTER_SIZE,
  readPointer,
  writePointer,
} from '../../layout/inodes/indirect.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { encodeMap } from '../../layout/inodes/whole-map.js';

/** Copies blocks of the map to the places given, and points their parents there. Allocates and frees nothing. */
export function repointMap(volume: Volume, inode: Inode, places: ReadonlyMap<number, number>): void {
  const { cache, committer, blockSize } = volume;
  const changeInode = (): void => volume.modify(inode);

  const visitNode = (tree: ExtentTree, node: ExtentNode, change: () => void): void => {
    for (let index = 0; node.depth > 0 && index < node.count; index++) {
      const entry = node.get(index);
      const place = places.get(entry.physical);
      if (place === undefined && node.depth === 1) continue;
      const child = cache.read(entry.physical, tree);
      visitNode(tree, new ExtentNode(child.data), () => cache.modify(child));
      if (place === undefined) continue;
      tree.seal(child.data);
      committer.writeData([child.data], place * blockSize);
      change();
      node.set(index, { ...entry, physical: place });
    }
  };

  const visitPointer = (pointers: Buffer, index: number, levels: number, change: () => void): void => {
    const number = readPointer(pointers, index);
    const place = places.get(number);
    if (number === 0 || (place === undefined && levels === 1)) return;
    const child = cache.read(number);
    for (let slot = 0; levels > 1 && slot < blockSize / POINTER_SIZE; slot++) {
      visitPointer(child.data, slot, levels - 1, () => cache.modify(child));
    }
    if (place === undefined) return;
    committer.writeData([child.data], place * blockSize);
    change();
    writePointer(pointers, index, place);
  };

  if (inode.hasFlag(INODE_FLAG.extents)) {
    return visitNode(new ExtentTree(volume, inode), new ExtentNode(inode.blockArea), changeInode);
  }
  for (let levels = 1; levels <= INDIRECT_LEVELS; levels++) {
    visitPointer(inode.blockArea, DIRECT_POINTERS + levels - 1, levels, changeInode);
  }
}

/**
 * Replaces an extent tree by the smallest that maps the same blocks. The old nodes are freed as they
 * are on the disk, so the write of the inode switches from one whole tree to the other.
 */
export function rebuildTree(volume: Volume, inode: Inode): void {
  const tree = new ExtentTree(volume, inode);
  const extents = joinExtents(mappedRuns(tree));
  for (const block of [...tree.ownBlocks()]) volume.blocks.free(inode, block, 1);
  volume.modify(inode);
  encodeMap(inode, extents, true, {
    blockSize: volume.blockSize,
    take: () => volume.blocks.allocateFromReserve(inode).start,
    write: (block, data) => volume.committer.writeData([data], block * volume.blockSize),
  });
}

function joinExtents(extents: Iterable<Extent>): Extent[] {
  const joined: Extent[] = [];
  for (const extent of extents) {
    const { logical, physical, length, unwritten } = extent;
    const last = joined.at(-1);
    const follows =
      last && last.logical + last.length === logical && last.physical + last.length === physical;
    if (!follows || last.unwritten !== unwritten) joined.push(extent);
    else joined[joined.length - 1] = { ...last, length: last.length + length };
  }
  return joined;
}
