/**
 * The classic block map. An inode's block area holds twelve pointers to data, then one each to a
 * tree of pointer blocks that is one, two and three levels deep. A pointer of 0 is a hole.
 */

export const DIRECT_POINTERS = 12;
export const INDIRECT_LEVELS = 3;
export const POINTER_SIZE = 4;
/** Pointers have 32 bits, so they reach only the blocks below this. */
export const POINTER_LIMIT = 2 ** 32;

export const readPointer = (pointers: Buffer, index: number): number =>
  pointers.readUInt32LE(index * POINTER_SIZE);

export function writePointer(pointers: Buffer, index: number, block: number): void {
  pointers.writeUInt32LE(block, index * POINTER_SIZE);
}

/** At least as many pointer blocks as a file of `blocks` blocks, without holes, needs. */
export function pointerBlocksFor(blocks: number, blockSize: number): number {
  const fanOut = blockSize / POINTER_SIZE;
  return Math.ceil(blocks / fanOut) + Math.ceil(blocks / fanOut ** 2) + 2 * INDIRECT_LEVELS;
}
