/**
 * What `volume.caller` may do. On a mount the kernel decides that; whatever reaches the core by
 * another way asks here first. User 0 may do anything but run a file that nobody may run.
 */
import { InodefsError } from '../errors.js';
import type { Inode } from '../layout/inode.js';
import type { AttributeChanges } from './attributes.js';
import type { Volume } from './volume.js';

export const ACCESS = { read: 4, write: 2, execute: 1 } as const;

const STICKY = 0o1000;
const ANYONE_EXECUTES = 0o111;

const owns = ({ caller }: Volume, inode: Inode): boolean => caller.uid === 0 || caller.uid === inode.uid;

function permits({ caller }: Volume, inode: Inode, wanted: number): boolean {
  if (caller.uid === 0) {
    return !(wanted & ACCESS.execute) || inode.isDirectory || (inode.mode & ANYONE_EXECUTES) !== 0;
  }
  const shift = caller.uid === inode.uid ? 6 : caller.gid === inode.gid ? 3 : 0;
  return ((inode.mode >> shift) & wanted) === wanted;
}

/** `wanted` is a sum of ACCESS values. */
export function assertAccess(volume: Volume, inode: Inode, wanted: number): void {
  if (!permits(volume, inode, wanted)) throw new InodefsError('EACCES', 'permission denied');
}

export function assertMayCreate(volume: Volume, parent: number): void {
  assertAccess(volume, volume.inode(parent), ACCESS.write | ACCESS.execute);
}

/** For removing, renaming or replacing the name that `inode` has in the directory `parent`. */
export function assertMayRemove(volume: Volume, parent: number, inode: Inode): void {
  assertMayCreate(volume, parent);
  const directory = volume.inode(parent);
  if (directory.mode & STICKY && !owns(volume, directory) && !owns(volume, inode)) {
    throw new InodefsError('EPERM', 'only its owner may remove a name from a sticky directory');
  }
}

export function assertMayChange(volume: Volume, inode: Inode, changes: AttributeChanges): void {
  const { caller } = volume;
  const { size, mode, uid, gid, atime, mtime } = changes;
  if (size !== undefined) assertAccess(volume, inode, ACCESS.write);
  if ([mode, uid, gid, atime, mtime].some((change) => change !== undefined) && !owns(volume, inode)) {
    throw new InodefsError('EPERM', 'only the owner may change the mode, owner or times');
  }
  const newUser = uid !== undefined && uid !== inode.uid;
  const foreignGroup = gid !== undefined && gid !== inode.gid && gid !== caller.gid;
  if (caller.uid !== 0 && (newUser || foreignGroup)) {
    throw new InodefsError('EPERM', 'only root may give a file away');
  }
}
