/** Changing what `stat` shows: chmod, chown, truncate and utimes, together in one transaction. */
import { FILE_TYPE_MASK, type Inode, type Timestamp } from '../layout/inode.js';
import { applyModeToAcl } from './acls.js';
import { regularFile, truncateFile } from './file.js';
import { assertChangeable, markChanged, markModified } from './inode-rules.js';
import type { Volume } from './volume.js';

export interface AttributeChanges {
  readonly mode?: number;
  readonly uid?: number;
  readonly gid?: number;
  readonly size?: number;
  readonly atime?: Timestamp;
  readonly mtime?: Timestamp;
}

export function setAttributes(volume: Volume, number: number, changes: AttributeChanges): Inode {
  const { mode, uid, gid, size, atime, mtime } = changes;
  return volume.transact(() => {
    const inode = size === undefined ? volume.inode(number) : regularFile(volume, number);
    assertChangeable(inode);
    markChanged(volume, inode);
    if (size !== undefined) {
      truncateFile(volume, inode, size);
      markModified(volume, inode);
    }
    if (mode !== undefined) {
      inode.mode = inode.type | (mode & 0xffff & ~FILE_TYPE_MASK);
      applyModeToAcl(volume, inode);
    }
    if (uid !== undefined) inode.uid = uid;
    if (gid !== undefined) inode.gid = gid;
    if (atime) inode.atime = atime;
    if (mtime) inode.mtime = mtime;
    return inode;
  });
}
