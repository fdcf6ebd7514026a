/**
 * Small files and directories that other drivers keep inside the inode. They are read there, and a
 * directory is edited there while it fits. Anything else first moves the contents to a block.
 */
import { CorruptionError } from '../errors.js';
import { recordFault, recordSize } from '../layout/directory-entry.js';
import { InlineDirectory } from '../layout/inline-data.js';
import { INODE_FLAG, type Inode } from '../layout/inode.js';
import { initializeMap } from './block-map.js';
import type { Volume } from './volume.js';
import { dropInlineValue, inlineValue } from './xattrs.js';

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

export function inlineDirectory(volume: Volume, inode: Inode): InlineDirectory {
  const directory = new InlineDirectory(inode, valueOf(inode));
  for (const chain of directory.chains) {
    const fault =
      chain.length < recordSize(1) ? 'it is cut short' : recordFault(chain, volume.geometry.inodeCount);
    if (fault) throw new CorruptionError(`inline directory inode ${inode.number} is damaged: ${fault}`);
  }
  return directory;
}

/** Leaves the inode with an empty block map. */
export function dropInlineData(volume: Volume, inode: Inode): void {
  dropInlineValue(volume, inode);
  volume.modify(inode);
  inode.flags = (inode.flags & ~INODE_FLAG.inlineData) >>> 0;
  initializeMap(volume, inode);
}
