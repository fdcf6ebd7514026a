/** An inode's count of links, which follows its names and, for a directory, its subdirectories. */
import { CorruptionError, InodefsError } from '../../errors.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { markChanged } from '../attributes/inode-rules.js';
import type { Store } from '../files/store.js';

export const MAX_LINKS = 65_000;
/** With dir_nlink, the count of a directory that has too many subdirectories to count. */
const UNCOUNTED = 1;

/** A file has a new name, or a directory a new subdirectory. */
export function addLink(volume: Store, inode: Inode): void {
  markChanged(volume, inode);
  if (inode.isDirectory && inode.linkCount === UNCOUNTED) return;
  if (inode.linkCount < MAX_LINKS) return void inode.linkCount++;
  if (!inode.isDirectory || !inode.hasFlag(INODE_FLAG.index) || !volume.superblock.has('dir_nlink')) {
    throw new InodefsError('EMLINK', `inode ${inode.number} cannot have more than ${MAX_LINKS} links`);
  }
  inode.linkCount = UNCOUNTED;
}

/** A directory has lost a subdirectory. */
export function dropSubdirectoryLink(volume: Store, directory: Inode): void {
  volume.modify(directory);
  if (directory.linkCount > 2) directory.linkCount--;
}

/** An inode has lost a name. A directory has only one. */
export function dropLink(volume: Store, inode: Inode): void {
  if (inode.linkCount === 0) throw new CorruptionError(`inode ${inode.number} has a name but no links`);
  markChanged(volume, inode);
  inode.linkCount = inode.isDirectory ? 0 : inode.linkCount - 1;
  if (inode.linkCount === 0) volume.orphans.adopt(inode);
}
