/**
 * The resize inode owns the blocks that are reserved for more group descriptors. Its double
 * indirect block lists them, and each of them lists its own copies in the groups with a backup.
 */
import type { Geometry } from '../geometry.js';
import { DIRECT_POINTERS, POINTER_SIZE, readPointer, writePointer } from './indirect.js';
import { FILE_TYPE, type Inode, SECTOR_SIZE, type Timestamp } from './inode.js';

export const reserveListOf = (inode: Inode): number => readPointer(inode.blockArea, DIRECT_POINTERS + 1);

/** `count` is what `describeReserve` gives. The size covers all that the double indirect block could reach. */
export function formatResizeInode(
  inode: Inode,
  blockSize: number,
  listBlock: number,
  count: number,
  now: Timestamp,
): void {
  const fanOut = blockSize / POINTER_SIZE;
  inode.reset(FILE_TYPE.file | 0o600, 0, now);
  inode.linkCount = 1;
  inode.size = (DIRECT_POINTERS + fanOut + fanOut ** 2) * blockSize;
  inode.sectors = (count * blockSize) / SECTOR_SIZE;
  writePointer(inode.blockArea, DIRECT_POINTERS + 1, listBlock);
}

/** The contents of the inode's blocks by their numbers, how many blocks it then counts, and the last logical one. */
export function describeReserve(
  geometry: Geometry,
  reserved: number,
  listBlock: number,
): { blocks: Map<number, Buffer>; count: number; lastBlock: number } {
  const { blockSize, blocksPerGroup, descriptorBlocks } = geometry;
  const fanOut = blockSize / POINTER_SIZE;
  const backups = geometry.backupGroups().slice(0, fanOut);
  const list = Buffer.alloc(blockSize);
  const blocks = new Map([[listBlock, list]]);
  let lastBlock = 0;
  for (let index = descriptorBlocks; index < descriptorBlocks + reserved; index++) {
    const block = geometry.superblockLocation(0) + 1 + index;
    const copies = Buffer.alloc(blockSize);
    backups.forEach((group, slot) => writePointer(copies, slot, block + group * blocksPerGroup));
    writePointer(list, index % fanOut, block);
    blocks.set(block, copies);
    const end = DIRECT_POINTERS + fanOut * (1 + (index % fanOut)) + backups.length;
    if (backups.length > 0) lastBlock = Math.max(lastBlock, end - 1);
  }
  return { blocks, count: 1 + reserved * (1 + backups.length), lastBlock };
}
