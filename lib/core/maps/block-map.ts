/**
 * Where a file's blocks lie. A map is an extent tree or the classic indirect pointers; the code
 * above this file does not know which. A map allocates and frees its own blocks, but allocates no data.
 */
import { writeExtentRoot, type Extent } from '../../layout/inodes/extent.js';
import { pointerBlocksFor } from '../../layout/inodes/indirect.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { clear } from '../../layout/struct.js';
import { ExtentTree } from './extent-tree.js';
import { IndirectMap } from './indirect-map.js';
import type { Space } from '../space/space.js';

export interface BlockMap {
  /** Logical block numbers are below this. */
  readonly limit: number;
  /** The run or hole that starts at `logical`, cut to `maxLength`. A hole has `physical` 0. */
  lookup(logical: number, maxLength: number): Extent;
  /** The last mapped run below `end`, cut to end there. */
  lastRun(end: number): Extent | undefined;
  /** Maps blocks into a hole. */
  insert(extent: Extent): void;
  /** Makes a hole of a run that `lookup` or `lastRun` gave, or of a part of it. */
  unmap(logical: number, length: number): void;
  /** Unmaps such a run and frees its blocks. */
  release(run: Extent): void;
  /** The blocks that hold the map itself. */
  ownBlocks(): Iterable<number>;
}

/** Freeing this many runs changes few enough blocks to fit the smallest journal. */
const RUNS_PER_STEP = 32;

export function blockMap(volume: Space, inode: Inode): BlockMap {
  if (!inode.hasFlag(INODE_FLAG.extents)) return new IndirectMap(volume, inode);
  return (inode.map ??= new ExtentTree(volume, inode)) as ExtentTree;
}

/** Gives an inode an empty map of the best kind that the volume has. */
export function initializeMap(volume: Space, inode: Inode): void {
  volume.modify(inode);
  if (!volume.superblock.has('extent')) return clear(inode.blockArea);
  inode.flags |= INODE_FLAG.extents;
  writeExtentRoot(inode.blockArea, []);
}

/** The mapped runs in logical order. Neighbours are not merged. */
export function* mappedRuns(map: BlockMap): Generator<Extent> {
  for (let logical = 0; logical < map.limit;) {
    const run = map.lookup(logical, map.limit - logical);
    if (run.physical !== 0) yield run;
    logical += run.length;
  }
}

/** Allocates and maps the start of a hole, in line with the run before it if there is room. */
export function fillHole(volume: Space, inode: Inode, hole: Extent): Extent {
  const { logical, unwritten } = hole;
  const map = blockMap(volume, inode);
  const previous = logical > 0 ? map.lastRun(logical) : undefined;
  const goal = previous ? previous.physical + logical - previous.logical : 0;
  const appending = previous !== undefined && previous.logical + previous.length === logical;
  // On a nearly full volume, the data leaves room for the blocks that map it.
  const { room } = volume.blocks;
  const tight = room < 2 * hole.length + 4;
  const count = tight
    ? Math.min(hole.length, Math.max(1, room - pointerBlocksFor(room, volume.blockSize)))
    : hole.length;
  const { start, length } = volume.blocks.allocate(inode, goal, count, appending ? logical : 0);
  const extent = { logical, physical: start, length, unwritten };
  map.insert(extent);
  return extent;
}

/** Grows a directory by one block, and returns that block's number. */
export function appendBlock(volume: Space, inode: Inode): number {
  // A directory may own blocks past its size.
  const next = blockMap(volume, inode).lookup(inode.size / volume.blockSize, 1);
  const physical = next.physical || fillHole(volume, inode, next).physical;
  volume.modify(inode);
  inode.size += volume.blockSize;
  return physical;
}

/**
 * Frees the blocks from `first` up to `end`, last ones first, as far as one transaction may go.
 * Returns whether they are all gone.
 */
export function releaseBlocks(volume: Space, inode: Inode, first: number, end = Infinity): boolean {
  const map = blockMap(volume, inode);
  for (let step = 0; step < RUNS_PER_STEP; step++) {
    const run = map.lastRun(Math.min(end, map.limit));
    const runEnd = run ? run.logical + run.length : 0;
    if (!run || runEnd <= first) {
      if (first === 0 && end === Infinity) releaseEmptyMap(volume, inode, map);
      return true;
    }
    const length = Math.min(run.length, runEnd - first, volume.geometry.blocksPerGroup);
    map.release({ logical: runEnd - length, physical: run.physical + run.length - length, length });
  }
  return false;
}

/** Other drivers may leave map blocks that point to nothing. */
function releaseEmptyMap(volume: Space, inode: Inode, map: BlockMap): void {
  const leftovers = [...map.ownBlocks()];
  for (const block of leftovers) volume.blocks.free(inode, block, 1);
  if (leftovers.length > 0) initializeMap(volume, inode);
}
