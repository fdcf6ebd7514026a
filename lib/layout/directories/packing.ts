/** For writers of whole directories: which entries go in which block. */
import { type DirectoryEntry, recordSize } from './entry.js';

/** The record that holds a block's checksum is as small as a record can be. */
const TAIL_SIZE = recordSize(1);

/** Shares the entries out, in their order, among as few blocks as hold them. */
export function packEntries<Entry extends DirectoryEntry>(
  entries: readonly Entry[],
  blockSize: number,
  checksummed: boolean,
): Entry[][] {
  const blocks: Entry[][] = [];
  let room = 0;
  for (const entry of entries) {
    const size = recordSize(entry.name.length);
    if (size > room) {
      blocks.push([]);
      room = blockSize - (checksummed ? TAIL_SIZE : 0);
    }
    blocks[blocks.length - 1].push(entry);
    room -= size;
  }
  return blocks;
}
