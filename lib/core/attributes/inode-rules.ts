/** What every change to an inode must respect: its flags, its times and its link count. */
import { CorruptionError, InodefsError } from '../../errors.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import type { Volume } from '../volume/volume.js';

export const MAX_LINKS = 65_000;
/** With dir_nlink, the count of a directory that has too many subdirectories to count. */
const UNCOUNTED = 1;

/** Refuses an immutable or append-only inode, unless `tolerated` holds that flag. */
export function assertChangeable(inode: Inode, tolerated = 0): void {
  if (!inode.hasFlag((INODE_FLAG.immutable | INODE_FLAG.appendOnly) & ~tolerated)) return;
  const state = inode.hasFlag(INODE_FLAG.immutable) ? 'immutable' : 'append-only';
  throw new InodefsError('EPERM', `inode ${inode.number} is ${state}`);
}

/** The inode itself has changed. */
export function markChanged(volume: Volume, inode: Inode): void {
  volume.modify(inode);
  inode.ctime = volume.now();
}

/** Its contents have changed. */
export function markModified(volume: Volume, inode: Inode): void {
  volume.modify(inode);
  inode.mtime = inode.ctime = volume.now();
}

/** A file has a new name, or a directory a new subdirectory. */
export function addLink(volume: Volume, inode: Inode): void {
  markChanged(volume, inode);
  if (inode.isDirectory && inode.linkCount === UNCOUNTED) return;
  if (inode.linkCount < MAX_LINKS) return void inode.linkCount++;
  if (!inode.isDirectory || !inode.hasFlag(INODE_FLAG.index) || !volume.superblock.has('dir_nlink')) {
    throw new InodefsError('EMLINK', `inode ${inode.number} cannot have more than ${MAX_LINKS} links`);
  }
  inode.linkCount = UNCOUNTED;
}

/** A directory has lost a subdirectory. */
export function dropSubdirectoryLink(volume: Volume, directory: Inode): void {
  volume.modify(directory);
  if (directory.linkCount > 2) directory.linkCount--;
}

/** An inode has lost a name. A directory has only one. */
export function dropLink(volume: Volume, inode: Inode): void {
  if (inode.linkCount === 0) throw new CorruptionError(`inode ${inode.number} has a name but no links`);
  markChanged(volume, inode);
  inode.linkCount = inode.isDirectory ? 0 : inode.linkCount - 1;
  if (inode.linkCount === 0) volume.orphans.adopt(inode);
}
