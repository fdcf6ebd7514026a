/** Changing what `stat` shows: chmod, chown, truncate and utimes in one transaction, and the atime of reads. */
import {
  FILE_TYPE_MASK,
  INODE_FLAG,
  SET_GID,
  SET_UID,
  type Inode,
  type Timestamp,
} from '../../layout/inodes/inode.js';
import { applyModeToAcl } from '../attributes/acls.js';
import { regularFile, truncateFile } from './file.js';
import { assertChangeable, markChanged, markModified } from '../attributes/inode-rules.js';
import type { Store } from './store.js';

const GROUP_EXECUTES = 0o010;
const SECONDS_PER_DAY = 24 * 60 * 60;

export type AtimePolicy = 'relatime' | 'noatime' | 'strictatime';

export interface AttributeChanges {
  readonly mode?: number;
  readonly uid?: number;
  readonly gid?: number;
  readonly size?: number;
  readonly atime?: Timestamp | 'now';
  readonly mtime?: Timestamp | 'now';
}

export function setAttributes(volume: Store, number: number, changes: AttributeChanges): Inode {
  const { mode, uid, gid, size, atime, mtime } = changes;
  return volume.transact(() => {
    const inode = size === undefined ? volume.inode(number) : regularFile(volume, number);
    const touches = atime === 'now' && mtime === 'now' && (mode ?? uid ?? gid ?? size) === undefined;
    assertChangeable(inode, touches ? INODE_FLAG.appendOnly : 0);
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
    if (atime) inode.atime = atime === 'now' ? inode.ctime : atime;
    if (mtime) inode.mtime = mtime === 'now' ? inode.ctime : mtime;
    return inode;
  });
}

/** The mode that a write or a change of owner leaves. Setgid without group execution outlasts only its group's members. */
export function unprivilegedMode(mode: number, byMember: boolean): number {
  return mode & ~(SET_UID | (mode & GROUP_EXECUTES || !byMember ? SET_GID : 0));
}

/** Notes a read. With relatime, that is only the first since a change, or the first in a day. */
export function markAccessed(volume: Store, number: number, policy: AtimePolicy): void {
  if (policy === 'noatime' || volume.readOnly) return;
  const inode = volume.inode(number);
  if (inode.hasFlag(INODE_FLAG.noAtime)) return;
  const { atime, mtime, ctime } = inode;
  const now = volume.now();
  const recent = now.seconds - atime.seconds < SECONDS_PER_DAY;
  if (policy === 'relatime' && recent && isLater(atime, mtime) && isLater(atime, ctime)) return;
  volume.transact(() => {
    volume.modify(inode);
    inode.atime = now;
  });
}

const isLater = (a: Timestamp, b: Timestamp): boolean =>
  (a.seconds - b.seconds || a.nanoseconds - b.nanoseconds) > 0;
