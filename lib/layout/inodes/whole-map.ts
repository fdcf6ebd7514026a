/** Encodes a whole block map at once, in as few blocks as hold it. */
import { ExtentNode, maxExtentLength, type Extent } from './extent.js';
import { DIRECT_POINTERS, INDIRECT_LEVELS, POINTER_SIZE, writePointer } from './indirect.js';
import { INODE_FLAG, type Inode } from './inode.js';

/** Where the part of a map goes that its inode has no room for. */
export interface MapStore {
  readonly blockSize: number;
  take(): number;
  write(block: number, data: Buffer): void;
}

/** Replaces the inode's block area by a map of the extents, which are in order. Returns how many blocks it took. */
export function encodeMap(
  inode: Inode,
  extents: readonly Extent[],
  asTree: boolean,
  store: MapStore,
): number {
  const flags = inode.flags & ~(INODE_FLAG.extents | INODE_FLAG.inlineData);
  const taken = (asTree ? encodeTree : encodePointers)(inode, extents, store);
  inode.flags = (flags | (asTree ? INODE_FLAG.extents : 0)) >>> 0;
  return taken;
}

function encodeTree(inode: Inode, extents: readonly Extent[], store: MapStore): number {
  const root = new ExtentNode(inode.blockArea).format(0);
  let entries = extents.flatMap(splitToFit);
  let nodes = 0;
  for (; entries.length > root.capacity; root.depth++) {
    const parents: Extent[] = [];
    for (let next = 0; next < entries.length; nodes++) {
      const node = new ExtentNode(Buffer.alloc(store.blockSize)).format(root.depth);
      while (next < entries.length && node.count < node.capacity) node.insert(node.count, entries[next++]);
      if (inode.checksumSeed !== undefined) node.seal(inode.checksumSeed);
      const physical = store.take();
      store.write(physical, node.bytes);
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
function encodePointers(inode: Inode, extents: readonly Extent[], store: MapStore): number {
  const fanOut = store.blockSize / POINTER_SIZE;
  let next = 0;
  let nodes = 0;
  const build = (level: number, logical: number): number => {
    while (next < extents.length && extents[next].logical + extents[next].length <= logical) next++;
    const extent = extents.at(next);
    if (!extent || extent.logical >= logical + fanOut ** level) return 0;
    if (level === 0) return extent.unwritten ? 0 : extent.physical + logical - extent.logical;
    const block = store.take();
    const pointers = Buffer.alloc(store.blockSize);
    for (let slot = 0; slot < fanOut; slot++) {
      writePointer(pointers, slot, build(level - 1, logical + slot * fanOut ** (level - 1)));
    }
    store.write(block, pointers);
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
