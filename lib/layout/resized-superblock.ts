/**
 * What a superblock says after a change of size. Groups keep their size, and the room after each
 * superblock never grows, so no table has to make way for descriptors: more of them go into the
 * reserved blocks while those last, and then into their own groups, which is meta_bg.
 */
import { Geometry } from './geometry.js';
import { POINTER_LIMIT, POINTER_SIZE } from './inodes/indirect.js';
import { Superblock } from './superblock.js';

const MOST_INODES = 2 ** 32 - 1;
/** Extents address blocks with 48 bits. */
const MOST_WIDE_BLOCKS = 2 ** 48 - 1;
/** A last group is worth having with this many blocks besides its own tables. */
const LEAST_SPARE_BLOCKS = 8;

export function mostBlocks(superblock: Superblock): number {
  const { firstDataBlock, blocksPerGroup, inodesPerGroup } = superblock;
  return Math.min(
    superblock.has('64bit') ? MOST_WIDE_BLOCKS : POINTER_LIMIT - 1,
    firstDataBlock + Math.floor(MOST_INODES / inodesPerGroup) * blocksPerGroup,
  );
}

/** How many blocks a group needs for its header, bitmaps and inode table. */
export const groupOverhead = (geometry: Geometry, group: number): number =>
  geometry.headerBlocks(group) + 2 + geometry.inodeTableBlocks;

/**
 * A copy for at most `blockCount` blocks, without its free counts. A last group that is too short
 * for its tables is left out; undefined if nothing is left then.
 */
export function resizedSuperblock(old: Superblock, blockCount: number): Superblock | undefined {
  const before = new Geometry(old);
  const groupCount = Math.ceil((blockCount - old.firstDataBlock) / old.blocksPerGroup);
  if (groupCount * old.inodesPerGroup < before.firstInode) return undefined;
  const next = new Superblock(Buffer.from(old.bytes));
  next.blockCount = blockCount;
  next.inodeCount = groupCount * old.inodesPerGroup;
  next.reservedBlocks = Math.round((old.reservedBlocks / old.blockCount) * blockCount);
  next.overheadBlocks = 0;
  placeDescriptors(next, before, Math.ceil(groupCount / before.descriptorsPerBlock));
  if (next.has('sparse_super2')) {
    if (next.firstBackupGroup >= groupCount) next.firstBackupGroup = 0;
    if (next.secondBackupGroup >= groupCount) next.secondBackupGroup = 0;
    if (before.groupCount === 1 && groupCount > 1) next.firstBackupGroup = 1;
  }
  const after = new Geometry(next);
  const last = groupCount - 1;
  if (after.groupLength(last) >= groupOverhead(after, last) + LEAST_SPARE_BLOCKS) return next;
  const isShort = after.groupLength(last) < old.blocksPerGroup;
  return isShort ? resizedSuperblock(old, after.groupStart(last)) : undefined;
}

function placeDescriptors(next: Superblock, before: Geometry, needed: number): void {
  const room = before.leadingDescriptorBlocks + next.reservedDescriptorBlocks;
  if (next.has('meta_bg') || needed > room) {
    next.allowFeatures();
    next.enable('meta_bg');
    next.firstMetaGroup = Math.min(room, needed);
  }
  // The resize inode lists the reserved blocks in one block of 32-bit pointers.
  if (next.has('meta_bg') || next.blockCount > POINTER_LIMIT) next.enable('resize_inode', false);
  const listable = before.blockSize / POINTER_SIZE;
  next.reservedDescriptorBlocks = next.has('resize_inode') ? Math.min(room - needed, listable) : 0;
}
