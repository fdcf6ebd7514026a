/** What every change to an inode must respect: its flags and its times. */
import { InodefsError } from '../../errors.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import type { Space } from '../space/space.js';

/** Refuses an immutable or append-only inode, unless `tolerated` holds that flag. */
export function assertChangeable(inode: Inode, tolerated = 0): void {
  if (!inode.hasFlag((INODE_FLAG.immutable | INODE_FLAG.appendOnly) & ~tolerated)) return;
  const state = inode.hasFlag(INODE_FLAG.immutable) ? 'immutable' : 'append-only';
  throw new InodefsError('EPERM', `inode ${inode.number} is ${state}`);
}

/** We never have a key, so an encrypted file's contents are closed, and an encrypted directory takes no name. */
export function assertUnencrypted(inode: Inode): void {
  if (inode.hasFlag(INODE_FLAG.encrypted))
    throw new InodefsError('ENOKEY', `inode ${inode.number} is encrypted`);
}

/** The inode itself has changed. */
export function markChanged(volume: Space, inode: Inode): void {
  volume.modify(inode);
  inode.ctime = volume.now();
}

/** Its contents have changed. */
export function markModified(volume: Space, inode: Inode): void {
  volume.modify(inode);
  inode.mtime = inode.ctime = volume.now();
}
