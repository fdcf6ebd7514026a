/**
 * Keeps an inode's access ACL and its mode in step: the mode's three classes are the ACL's owner,
 * mask and other entries. An ACL that says no more than the mode is not stored.
 */
import { CorruptionError, InodefsError } from '../../errors.js';
import { ACL_TAG, encodeAcl, parseAcl, type Acl } from '../../layout/inodes/acl.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { XATTR_INDEX, type XattrKey } from '../../layout/inodes/xattr-name.js';
import type { Space } from '../space/space.js';
import { findXattr, storeXattr } from './xattr-store.js';

export const ACCESS_ACL: XattrKey = { index: XATTR_INDEX.accessAcl, suffix: Buffer.alloc(0) };
const DEFAULT_ACL: XattrKey = { index: XATTR_INDEX.defaultAcl, suffix: Buffer.alloc(0) };

export function readAcl(volume: Space, inode: Inode, key: XattrKey): Acl | undefined {
  const value = findXattr(volume, inode, key);
  if (!value) return undefined;
  const acl = parseAcl(value, 'disk');
  if (!acl) throw new CorruptionError(`an ACL of inode ${inode.number} is damaged`);
  return acl.length > 0 ? acl : undefined;
}

/** An empty list removes the ACL. */
export function storeAcl(volume: Space, inode: Inode, key: XattrKey, acl: Acl): void {
  let needed = acl.length > 0;
  if (needed && key.index === XATTR_INDEX.accessAcl) {
    volume.modify(inode);
    inode.mode = (inode.mode & ~0o777) | modeOf(acl);
    needed = hasMask(acl);
  } else if (needed && !inode.isDirectory) {
    throw new InodefsError('EACCES', 'only a directory can have a default ACL');
  }
  storeXattr(volume, inode, key, needed ? encodeAcl(acl, 'disk') : undefined);
}

/** Carries a change of mode over to the ACL. */
export function applyModeToAcl(volume: Space, inode: Inode): void {
  const acl = readAcl(volume, inode, ACCESS_ACL);
  if (acl) storeAcl(volume, inode, ACCESS_ACL, withMode(acl, inode.mode));
}

/** Narrows a new inode's mode by its directory's default ACL, or failing that by the umask. */
export function inheritAcl(volume: Space, directory: Inode, inode: Inode, umask: number): void {
  if (inode.isSymlink) return;
  const acl = readAcl(volume, directory, DEFAULT_ACL);
  if (!acl) return void (inode.mode &= ~(umask & 0o777));
  if (inode.isDirectory) storeAcl(volume, inode, DEFAULT_ACL, acl);
  storeAcl(volume, inode, ACCESS_ACL, withMode(acl, inode.mode & modeOf(acl)));
}

const hasMask = (acl: Acl): boolean => acl.some(({ tag }) => tag === ACL_TAG.mask);

/** The tags that a mode's three octal digits stand for, lowest first. */
const modeTags = (acl: Acl): number[] => [
  ACL_TAG.other,
  hasMask(acl) ? ACL_TAG.mask : ACL_TAG.owningGroup,
  ACL_TAG.owner,
];

function modeOf(acl: Acl): number {
  const tags = modeTags(acl);
  return acl
    .filter(({ tag }) => tags.includes(tag))
    .reduce((mode, { tag, permissions }) => mode | (permissions << (3 * tags.indexOf(tag))), 0);
}

function withMode(acl: Acl, mode: number): Acl {
  const tags = modeTags(acl);
  return acl.map((entry) => {
    const digit = tags.indexOf(entry.tag);
    return digit < 0 ? entry : { ...entry, permissions: (mode >> (3 * digit)) & 0o7 };
  });
}
