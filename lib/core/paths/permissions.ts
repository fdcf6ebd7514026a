/**
 * What `volume.caller` may do. On a mount the kernel decides that; whatever reaches the core by
 * another way asks here first. User 0 may do anything but run a file that nobody may run.
 */
import { InodefsError } from '../../errors.js';
import { ACL_TAG, type Acl } from '../../layout/inodes/acl.js';
import { SET_GID, type Inode } from '../../layout/inodes/inode.js';
import { ACCESS_ACL, readAcl } from '../attributes/acls.js';
import { clearCapabilities } from '../attributes/xattrs.js';
import { setAttributes, unprivilegedMode, type AttributeChanges } from '../files/status.js';
import type { Caller } from '../caller.js';
import type { Store } from '../files/store.js';

export const ACCESS = { read: 4, write: 2, execute: 1 } as const;

const STICKY = 0o1000;
const GROUP_BITS = 0o070;
const ANYONE_EXECUTES = 0o111;

const owns = ({ caller }: Store, inode: Inode): boolean => caller.uid === 0 || caller.uid === inode.uid;

const sharesGroup = ({ caller }: Store, inode: Inode): boolean =>
  caller.uid === 0 || caller.gid === inode.gid;

function permits(volume: Store, inode: Inode, wanted: number): boolean {
  const { caller } = volume;
  if (caller.uid === 0) {
    return !(wanted & ACCESS.execute) || inode.isDirectory || (inode.mode & ANYONE_EXECUTES) !== 0;
  }
  const isOwner = caller.uid === inode.uid;
  const acl = !isOwner && inode.mode & GROUP_BITS ? readAcl(volume, inode, ACCESS_ACL) : undefined;
  const shift = isOwner ? 6 : caller.gid === inode.gid ? 3 : 0;
  const grants = acl ? aclGrants(acl, inode, caller) : [inode.mode >> shift];
  return grants.some((permissions) => (permissions & wanted) === wanted);
}

/** The caller's own entry, else those of its group, else that for others. The group bits are the mask. */
function aclGrants(acl: Acl, inode: Inode, { uid, gid }: Caller): number[] {
  const personal = acl.filter(({ tag, id }) => tag === ACL_TAG.user && id === uid);
  const shared = acl.filter(({ tag, id }) =>
    tag === ACL_TAG.owningGroup ? inode.gid === gid : tag === ACL_TAG.group && id === gid,
  );
  const entries = personal.length > 0 ? personal : shared;
  return entries.length > 0
    ? entries.map(({ permissions }) => permissions & (inode.mode >> 3))
    : [inode.mode];
}

/** `wanted` is a sum of ACCESS values. */
export function assertAccess(volume: Store, inode: Inode, wanted: number): void {
  if (wanted & ACCESS.write && volume.readOnly)
    throw new InodefsError('EROFS', `${volume.device.name} is read-only`);
  if (!permits(volume, inode, wanted)) throw new InodefsError('EACCES', 'permission denied');
}

export function assertMayCreate(volume: Store, parent: number): void {
  assertAccess(volume, volume.inode(parent), ACCESS.write | ACCESS.execute);
}

/** For removing, renaming or replacing the name that `inode` has in the directory `parent`. */
export function assertMayRemove(volume: Store, parent: number, inode: Inode): void {
  assertMayCreate(volume, parent);
  const directory = volume.inode(parent);
  if (directory.mode & STICKY && !owns(volume, directory) && !owns(volume, inode)) {
    throw new InodefsError('EPERM', 'only its owner may remove a name from a sticky directory');
  }
}

export function assertMayChange(volume: Store, inode: Inode, changes: AttributeChanges): void {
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

/** Checks and makes a change of mode, owner or times, with its effect on the set-ID bits. */
export function changeAttributes(volume: Store, inode: Inode, changes: AttributeChanges): void {
  assertMayChange(volume, inode, changes);
  let { mode } = changes;
  if (mode !== undefined && !sharesGroup(volume, inode)) mode &= ~SET_GID;
  const newOwner = changes.uid !== undefined || changes.gid !== undefined;
  if (newOwner && !inode.isDirectory) mode ??= unprivilegedMode(inode.mode, sharesGroup(volume, inode));
  setAttributes(volume, inode.number, { ...changes, mode });
}

/** A program that is written to loses its capabilities and, unless root writes, its set-ID bits. */
export function dropPrivileges(volume: Store, inode: Inode): void {
  clearCapabilities(volume, inode);
  const mode = unprivilegedMode(inode.mode, sharesGroup(volume, inode));
  if (volume.caller.uid !== 0 && mode !== inode.mode) setAttributes(volume, inode.number, { mode });
}
