/**
 * Small files and directories that other drivers keep inside the inode. They are read and changed
 * there, which takes no space. What outgrows its place first moves to a block.
 */
import { CorruptionError } from '../../errors.js';
import { recordFault, recordSize } from '../../layout/directories/entry.js';
import { InlineDirectory } from '../../layout/inodes/inline-data.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { inlineValue } from '../../layout/inodes/xattr.js';
import { initializeMap } from '../maps/block-map.js';
import type { Store } from './store.js';
import { storeInlineValue } from '../attributes/xattrs.js';

export const isInline = (inode: Inode): boolean => inode.hasFlag(INODE_FLAG.inlineData);

function valueOf(inode: Inode): Buffer {
  const value = inlineValue(inode);
  if (!value) throw new CorruptionError(`inode ${inode.number} has lost its inline data`);
  return value;
}

/** A copy. A file may be longer than this; the rest is a hole. */
export function inlineBytes(inode: Inode): Buffer {
  return Buffer.concat([inode.blockArea, valueOf(inode)]).subarray(0, inode.size);
}

/** How many bytes the inode has a place for. */
export const inlineCapacity = (inode: Inode): number => inode.blockArea.length + valueOf(inode).length;

/** Lets `edit` change a copy of all those bytes, which are zeros past the end of the file. */
export function editInlineBytes(volume: Store, inode: Inode, edit: (bytes: Buffer) => void): void {
  const bytes = Buffer.concat([inlineBytes(inode)], inlineCapacity(inode));
  edit(bytes);
  volume.modify(inode);
  bytes.copy(inode.blockArea);
  storeInlineValue(volume, inode, bytes.subarray(inode.blockArea.length));
}

/** Cuts a file short, or lengthens it within its capacity. */
export function resizeInline(volume: Store, inode: Inode, size: number): void {
  editInlineBytes(volume, inode, (bytes) => bytes.subarray(size).fill(0));
  storeInlineValue(volume, inode, valueOf(inode).subarray(0, Math.max(0, size - inode.blockArea.length)));
  inode.size = size;
}

export function inlineDirectory(volume: Store, inode: Inode): InlineDirectory {
  const directory = new InlineDirectory(inode, valueOf(inode));
  for (const chain of directory.chains) {
    const fault =
      chain.length < recordSize(1) ? 'it is cut short' : recordFault(chain, volume.geometry.inodeCount);
    if (fault) throw new CorruptionError(`inline directory inode ${inode.number} is damaged: ${fault}`);
  }
  return directory;
}

/** Leaves the inode with an empty block map. */
export function dropInlineData(volume: Store, inode: Inode): void {
  storeInlineValue(volume, inode, undefined);
  volume.modify(inode);
  inode.flags = (inode.flags & ~INODE_FLAG.inlineData) >>> 0;
  initializeMap(volume, inode);
}
