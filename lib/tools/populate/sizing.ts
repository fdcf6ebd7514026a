/**
 * Works out the volume that a tree needs. Every count here is the most that the builder can use, but
 * for the few extents that the volume's own structures cut in two, which the slack covers many times.
 */
import { InodefsError } from '../../errors.js';
import { MAX_NAME_LENGTH, recordSize } from '../../layout/directories/entry.js';
import { DIRECT_POINTERS, POINTER_SIZE } from '../../layout/inodes/indirect.js';
import { BASE_INODE_SIZE } from '../../layout/inodes/inode.js';
import { FeatureChoice } from '../mkfs/features.js';
import type { FormatOptions } from '../mkfs/options.js';
import { defaultBlockSize, type Plan, planVolume, sketchVolume } from '../mkfs/plan.js';
import { Space } from '../mkfs/space.js';
import { formatSize } from '../../size.js';
import { coveringRuns, type Range, type TreeNode } from '../../tree.js';

const MIB = 2 ** 20;
const SMALL_BLOCK = 1024;
export const LARGE_BLOCK = 4096;
/** Indirect pointers in small blocks reach little further than this. */
const SMALL_BLOCK_FILE_LIMIT = 2 ** 34;
const SLACK = 1.1;
const SPARE_BLOCKS = 256;
/** For lost+found, the resize inode and the journal's map. */
const FIRST_BLOCKS = 32;
const SPARE_INODES = 256;
/** Those below the first ordinary inode, less the root, which the tree holds. */
const RESERVED_INODES = 9;

/** Bytes, rounded towards needing more: what an entry costs, and what an inode or a block has room for. */
const EXTENT = { size: 12, inInode: 4, overhead: 16 };
const XATTR = { overhead: 24, inInode: 88, inSmallBlock: 960 };
const DIRECTORY = { dots: 24, overhead: 12, slot: 8 };
const SHORT_TARGET = 59;

export interface Needs {
  readonly blocks: number;
  /** The blocks that file data alone takes: no volume with fewer will do. */
  readonly dataBlocks: number;
}

export interface Sizing extends Needs {
  readonly options: FormatOptions;
  readonly plan: Plan;
}

/** Fills in the size, block size and inode count where they are not given. Refuses what cannot fit. */
export function chooseGeometry(nodes: readonly TreeNode[], given: FormatOptions): Sizing {
  const features = new FeatureChoice(given);
  const values = features.has('ea_inode') ? nodes.flatMap(valuesInInodes) : [];
  const inodes = nodes.length + values.length + RESERVED_INODES + Number(features.has('orphan_file'));
  const sizingWith = (blockSize: number): Sizing => {
    const { blocks, dataBlocks } = measure(nodes, blockSize, features.has('extent'), given.inodeSize);
    // One block more for each value, for its map.
    const needs = {
      dataBlocks,
      blocks: values.reduce((sum, { length }) => sum + Math.ceil(length / blockSize) + 1, blocks),
    };
    const options = { ...given, blockSize };
    const roomyInodes = Math.ceil(inodes * SLACK) + SPARE_INODES;
    if (given.size === undefined && given.blocks === undefined) {
      options.inodes = Math.max(given.inodes ?? roomyInodes, inodes);
      options.willGrow = given.inodes === undefined || given.bytesPerInode !== undefined;
      options.size = sizeFor(Math.ceil(needs.blocks * SLACK) + SPARE_BLOCKS, options);
    } else if (planVolume(options).geometry.inodeCount < inodes) {
      options.inodes = given.inodes === undefined ? roomyInodes : inodes;
    }
    // The files come before room to grow.
    if (needs.blocks + FIRST_BLOCKS > freeBlocks(planVolume(options))) {
      options.features = ['^resize_inode', ...(given.features ?? [])];
    }
    return { ...needs, options, plan: planVolume(options) };
  };

  const isSmall = (size: number): boolean =>
    defaultBlockSize(size, given) === SMALL_BLOCK && nodes.every(suitsSmallBlocks);
  const { size, blockSize = size !== undefined && isSmall(size) ? SMALL_BLOCK : LARGE_BLOCK } = given;
  let sizing = sizingWith(blockSize);
  if ((size ?? given.blockSize) === undefined && isSmall(sizing.plan.size)) sizing = sizingWith(SMALL_BLOCK);
  const { plan, dataBlocks } = sizing;
  if (dataBlocks <= freeBlocks(plan)) return sizing;
  const data = formatSize(dataBlocks * plan.geometry.blockSize);
  throw new InodefsError(
    'ENOSPC',
    `${formatSize(plan.size)} is too small for ${data} of files; ${LARGER_SIZE}`,
  );
}

export const LARGER_SIZE = 'give a larger size, or none';

/** What an empty volume has left, but for its first directories and the journal's map. */
function freeBlocks(plan: Plan): number {
  const used = new Space(plan).used.reduce((sum, blocks) => sum + blocks, 0);
  return plan.geometry.blockCount - used - plan.journalBlocks - plan.orphanBlocks;
}

/** In whole MiB, and large enough for a journal if it is to have one. */
function sizeFor(blocks: number, options: FormatOptions & { blockSize: number }): number {
  const { blockSize } = options;
  for (let size = sketchVolume({ ...options, blocks }).size; ;) {
    size = Math.ceil(size / MIB) * MIB;
    const plan = sketchVolume({ ...options, size });
    const lack = blocks + plan.superblock.reservedBlocks - freeBlocks(plan);
    if (lack <= 0 && !plan.lacksJournal) return size;
    size += Math.max(lack, 1) * blockSize;
  }
}

function measure(
  nodes: Iterable<TreeNode>,
  blockSize: number,
  hasExtents: boolean,
  inodeSize?: number,
): Needs {
  const inInode = inodeSize === BASE_INODE_SIZE ? 0 : XATTR.inInode;
  const mapBlocks = hasExtents ? extentBlocks : indirectBlocks;
  let [blocks, dataBlocks] = [0, 0];
  for (const node of nodes) {
    if (xattrBytes(node) > inInode) blocks++;
    if (node.target && node.target.length > SHORT_TARGET) blocks++;
    if (node.children) {
      const length = directoryBlocks(node.children.keys(), blockSize);
      blocks += length + mapBlocks([{ start: 0, length }], blockSize);
    } else if (node.contents && node.contents.size <= blockSize) {
      dataBlocks += Math.sign(node.contents.ranges.length); // The commonest case, and it needs no map.
    } else if (node.contents) {
      const runs = coveringRuns(node.contents.ranges, blockSize);
      for (const { length } of runs) dataBlocks += length;
      blocks += mapBlocks(runs, blockSize);
    }
  }
  return { blocks: blocks + dataBlocks, dataBlocks };
}

function suitsSmallBlocks(node: TreeNode): boolean {
  return (
    (node.target?.length ?? 0) < SMALL_BLOCK &&
    (node.contents?.size ?? 0) < SMALL_BLOCK_FILE_LIMIT &&
    xattrBytes(node) <= XATTR.inSmallBlock
  );
}

/** Those that may get an inode of their own. */
const valuesInInodes = (node: TreeNode): Buffer[] =>
  xattrBytes(node) > SMALL_BLOCK / 2 ? [...node.xattrs!.values()] : [];

function xattrBytes({ xattrs }: TreeNode): number {
  let bytes = 0;
  if (xattrs) for (const [name, value] of xattrs) bytes += XATTR.overhead + name.length + value.length;
  return bytes;
}

function directoryBlocks(names: Iterable<string>, blockSize: number): number {
  let [bytes, longest] = [DIRECTORY.dots, 0];
  for (const { length } of names) {
    bytes += recordSize(length);
    longest = Math.min(Math.max(longest, length), MAX_NAME_LENGTH);
  }
  const room = blockSize - DIRECTORY.overhead;
  if (bytes <= room) return 1;
  const leaves = Math.ceil(bytes / (room - recordSize(longest)));
  return 1 + leaves + Math.ceil((leaves * DIRECTORY.slot) / (room - DIRECTORY.slot));
}

/** A run is cut at most once a group. Appending leaves full nodes, so a tree is less than twice its leaves. */
function extentBlocks(runs: readonly Range[], blockSize: number): number {
  let extents = 0;
  for (const { length } of runs) extents += Math.ceil(length / (8 * blockSize));
  return extents <= EXTENT.inInode
    ? 0
    : 2 * Math.ceil((extents * EXTENT.size) / (blockSize - EXTENT.overhead));
}

/** Counts the distinct spans that the runs touch, at each of the two lower levels, and one block on top. */
function indirectBlocks(runs: readonly Range[], blockSize: number): number {
  const pointers = blockSize / POINTER_SIZE;
  const past = (first: number, ranges: readonly Range[]): Range[] =>
    ranges
      .filter(({ start, length }) => start + length > first)
      .map(({ start, length }) => ({
        start: Math.max(0, start - first),
        length: length + Math.min(0, start - first),
      }));
  let blocks = 0;
  let level = runs;
  for (const direct of [DIRECT_POINTERS, 1, 1]) {
    level = coveringRuns(past(direct, level), pointers);
    for (const { length } of level) blocks += length;
  }
  return blocks;
}
