/**
 * Making, finding and removing names. Each call is one transaction. Whether the caller may do it is
 * decided above: by the kernel on a mount.
 */
import { CorruptionError, InodefsError } from '../../errors.js';
import { testBit } from '../../layout/bitmap.js';
import { isDotName, isLegalName, MAX_NAME_LENGTH, quote } from '../../layout/directories/entry.js';
import {
  FILE_TYPE,
  FILE_TYPE_MASK,
  INODE_FLAG,
  ROOT_INODE,
  SET_GID,
  FILE_TYPES,
} from '../../layout/inodes/inode.js';
import type { DeviceNumber, Inode } from '../../layout/inodes/inode.js';
import { BSD_GROUPS } from '../../layout/superblock.js';
import { inheritAcl } from '../attributes/acls.js';
import { initializeMap } from '../maps/block-map.js';
import { assertFoldable } from './case-insensitivity.js';
import { addEntry, findEntry, initializeDirectory, isEmptyDirectory, removeEntry } from './directory.js';
import { inheritedFlags } from '../attributes/inode-flags.js';
import { assertChangeable, assertUnencrypted, markModified } from '../attributes/inode-rules.js';
import { addLink, dropLink, dropSubdirectoryLink } from './links.js';
import { storeTarget } from '../files/symlink.js';
import type { Store } from '../files/store.js';

export function lookup(volume: Store, parent: number, name: Buffer): Inode | undefined {
  return volume.inspect(() => {
    if (name.length > MAX_NAME_LENGTH) {
      throw new InodefsError('ENAMETOOLONG', `a name holds at most ${MAX_NAME_LENGTH} bytes`);
    }
    const directory = volume.inode(parent);
    const number = directory.linkCount > 0 ? findEntry(volume, directory, name) : 0;
    return number === 0 ? undefined : namedInode(volume, parent, name, number);
  });
}

export const mayHaveName = (inode: Inode): boolean =>
  inode.linkCount > 0 && FILE_TYPES.includes(inode.type) && !inode.hasFlag(INODE_FLAG.attributeValue);

/** The inode that an entry names. A damaged entry must not lead to the journal, a free inode or a loop. */
export function namedInode(volume: Store, parent: number, name: Buffer, number: number): Inode {
  const inode = volume.inode(number);
  const reserved = number < volume.geometry.firstInode && number !== ROOT_INODE;
  const loops = (number === parent || number === ROOT_INODE) && !isDotName(name);
  if (reserved || loops || !mayHaveName(inode)) {
    throw new CorruptionError(`${quote(name)} in directory inode ${parent} names unusable inode ${number}`);
  }
  return inode;
}

/** The inode of that number if a name may lead to it. Any number can be asked for. */
export function inodeInUse(volume: Store, number: number): Inode | undefined {
  const { geometry, groups, superblock } = volume;
  const ordinary = number >= geometry.firstInode && number <= geometry.inodeCount;
  if ((!ordinary && number !== ROOT_INODE) || number === superblock.orphanFileInode) return undefined;
  return volume.inspect(() => {
    const bitmap = groups.peek('inode', geometry.groupOfInode(number));
    if (!testBit(bitmap, (number - 1) % geometry.inodesPerGroup)) return undefined;
    const inode = volume.inode(number);
    return mayHaveName(inode) ? inode : undefined;
  });
}

/** Makes anything but a symlink. `mode` includes the type. */
export function create(
  volume: Store,
  parent: number,
  name: Buffer,
  mode: number,
  device?: DeviceNumber,
): Inode {
  const type = mode & FILE_TYPE_MASK;
  if (!FILE_TYPES.includes(type) || type === FILE_TYPE.symlink) {
    throw new InodefsError('EINVAL', `mode ${mode.toString(8)} names no type of file that can be made`);
  }
  return createInode(volume, parent, name, mode, (inode) => {
    if (device) inode.device = device;
    if (inode.hasBlockMap) initializeMap(volume, inode);
    if (!inode.isDirectory) return;
    inode.linkCount = 2;
    initializeDirectory(volume, inode, parent);
    addLink(volume, volume.inode(parent));
  });
}

/** A regular file that is an orphan from the start. The caller retains it next. */
export function createUnnamed(volume: Store, parent: number, mode: number): Inode {
  return volume.transact(() => {
    const directory = volume.inode(parent);
    assertChangeable(directory, INODE_FLAG.appendOnly);
    assertUnencrypted(directory);
    const inode = newInode(volume, directory, (mode & ~FILE_TYPE_MASK) | FILE_TYPE.file);
    initializeMap(volume, inode);
    volume.orphans.add(inode);
    return inode;
  });
}

export function symlink(volume: Store, parent: number, name: Buffer, target: Buffer): Inode {
  const mode = FILE_TYPE.symlink | 0o777;
  return createInode(volume, parent, name, mode, (inode) => storeTarget(volume, inode, target));
}

/** With `unnamed`, the inode may be a retained one that has no name. */
export function link(volume: Store, number: number, parent: number, name: Buffer, unnamed = false): Inode {
  return volume.transact(() => {
    const directory = directoryForNewName(volume, parent, name);
    const inode = volume.inode(number);
    if (inode.isDirectory) throw new InodefsError('EPERM', 'a directory cannot have a second name');
    if (inode.linkCount === 0 && !unnamed)
      throw new InodefsError('ENOENT', `inode ${number} has been deleted`);
    assertChangeable(inode);
    if (inode.linkCount === 0) volume.orphans.remove(inode);
    addLink(volume, inode);
    addEntry(volume, directory, name, inode);
    return inode;
  });
}

export function unlink(volume: Store, parent: number, name: Buffer): void {
  removeName(volume, parent, name, false);
}

export function rmdir(volume: Store, parent: number, name: Buffer): void {
  removeName(volume, parent, name, true);
}

/** The inode behind a name that is about to be removed or to name something else. */
export function inodeLosingName(volume: Store, parent: number, name: Buffer): Inode {
  if (isDotName(name)) throw new InodefsError('EINVAL', '"/", "." and ".." cannot be removed or renamed');
  const inode = lookup(volume, parent, name);
  if (!inode) throw new InodefsError('ENOENT', `${quote(name)} does not exist`);
  assertChangeable(volume.inode(parent));
  assertChangeable(inode);
  return inode;
}

/** Checks that `inode` is of the kind that the operation removes, and has nothing in it. */
export function assertRemovable(volume: Store, inode: Inode, name: Buffer, asDirectory: boolean): void {
  if (inode.isDirectory && !asDirectory) throw new InodefsError('EISDIR', `${quote(name)} is a directory`);
  if (!inode.isDirectory && asDirectory)
    throw new InodefsError('ENOTDIR', `${quote(name)} is not a directory`);
  if (asDirectory && !isEmptyDirectory(volume, inode)) {
    throw new InodefsError('ENOTEMPTY', `${quote(name)} is not empty`);
  }
}

/** Checks that the name is legal and unused, and marks the directory as modified. */
export function directoryForNewName(volume: Store, parent: number, name: Buffer): Inode {
  if (!isLegalName(name)) {
    throw new InodefsError('EINVAL', `${quote(name)} cannot be a name`);
  }
  if (lookup(volume, parent, name)) throw new InodefsError('EEXIST', `${quote(name)} exists`);
  const directory = volume.inode(parent);
  if (directory.linkCount === 0) throw new InodefsError('ENOENT', 'the directory has been removed');
  assertChangeable(directory, INODE_FLAG.appendOnly);
  assertUnencrypted(directory);
  if (directory.foldsNames) assertFoldable(volume, name);
  markModified(volume, directory);
  return directory;
}

function createInode(
  volume: Store,
  parent: number,
  name: Buffer,
  mode: number,
  fill: (inode: Inode) => void,
): Inode {
  return volume.transact(() => {
    const directory = directoryForNewName(volume, parent, name);
    const inode = newInode(volume, directory, mode);
    inode.linkCount = 1;
    addEntry(volume, directory, name, inode);
    fill(inode);
    return inode;
  });
}

/** With the owner, flags and ACL that follow from its directory. */
function newInode(volume: Store, directory: Inode, mode: number): Inode {
  const { caller, superblock } = volume;
  const owner = caller.owner ?? caller;
  const inode = volume.inodes.allocate(directory.number, mode);
  const inheritsGroup = (directory.mode & SET_GID) !== 0;
  inode.uid = owner.uid;
  inode.gid = inheritsGroup || superblock.defaultMountOptions & BSD_GROUPS ? directory.gid : owner.gid;
  if (inheritsGroup && inode.isDirectory) inode.mode |= SET_GID;
  inode.flags |= inheritedFlags(directory, inode);
  inheritAcl(volume, directory, inode, caller.umask ?? 0);
  return inode;
}

function removeName(volume: Store, parent: number, name: Buffer, asDirectory: boolean): void {
  volume.transact(() => {
    const inode = inodeLosingName(volume, parent, name);
    assertRemovable(volume, inode, name, asDirectory);
    const directory = volume.inode(parent);
    removeEntry(volume, directory, name);
    markModified(volume, directory);
    if (asDirectory) dropSubdirectoryLink(volume, directory);
    dropLink(volume, inode);
  });
}
