/**
 * The resize inode owns the blocks that are reserved for more group descriptors. Its double
 * indirect block lists them, and each of them lists its own copies in the groups with a backup.
 */
import type { Geometry } from '../../layout/geometry.js';
import { DIRECT_POINTERS, POINTER_SIZE, readPointer, writePointer } from '../../layout/inodes/indirect.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { backupGroups } from './backups.js';

export const reserveListOf = (inode: Inode): number => readPointer(inode.blockArea, DIRECT_POINTERS + 1);

/** The contents of the inode's blocks by their numbers, and how many blocks it then counts. */
export function describeReserve(
  geometry: Geometry,
  reserved: number,
  listBlock: number,
): { blocks: Map<number, Buffer>; count: number } {
  const { blockSize, blocksPerGroup, descriptorBlocks } = geometry;
  const backups = backupGroups(geometry);
  const list = Buffer.alloc(blockSize);
  const blocks = new Map([[listBlock, list]]);
  for (let index = descriptorBlocks; index < descriptorBlocks + reserved; index++) {
    const block = geometry.superblockLocation(0) + 1 + index;
    const copies = Buffer.alloc(blockSize);
    backups.forEach((group, slot) => writePointer(copies, slot, block + group * blocksPerGroup));
    writePointer(list, index % (blockSize / POINTER_SIZE), block);
    blocks.set(block, copies);
  }
  return { blocks, count: 1 + reserved * (1 + backups.length) };
}
