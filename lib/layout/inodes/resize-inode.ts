/**
 * The resize inode owns the blocks that are reserved for more group descriptors. Its double
 * indirect block lists them, and each of them lists its own copies in the groups with a backup.
 */
import type { Geometry } from '../geometry.js';
import { DIRECT_POINTERS, POINTER_SIZE, readPointer, writePointer } from './indirect.js';
import type { Inode } from './inode.js';

export const reserveListOf = (inode: Inode): number => readPointer(inode.blockArea, DIRECT_POINTERS + 1);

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
