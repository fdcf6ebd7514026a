/** The adapter's extended attributes: the system calls' flags and buffers, and ACLs with the ids that are shown. */
import { readAcl } from '../core/attributes/acls.js';
import { getXattr, listXattrs, setXattr } from '../core/attributes/xattrs.js';
import type { Volume } from '../core/volume/volume.js';
import { InodefsError } from '../errors.js';
import { encodeAcl, parseAcl } from '../layout/inodes/acl.js';
import { isAcl, keyOfName, XATTR_INDEX, type XattrKey } from '../layout/inodes/xattr-name.js';
import type { Owners } from './owners.js';

const XATTR_FLAG = { create: 1, replace: 2 };
const NUL = Buffer.alloc(1);

function mappedAclKey(owners: Owners, name: Buffer): XattrKey | undefined {
  const key = owners.mapped ? keyOfName(name) : undefined;
  return key && isAcl(key) ? key : undefined;
}

/** `room` is the size of the caller's buffer, or 0 if it only asks for the length. */
export function shownXattr(
  volume: Volume,
  owners: Owners,
  number: number,
  name: Buffer,
  room: number,
): Buffer | undefined {
  const value = getXattr(volume, number, name);
  if (!value || !mappedAclKey(owners, name)) return value && fitting(value, room);
  return fitting(encodeAcl(owners.shownAcl(parseAcl(value, 'xattr')!), 'xattr'), room);
}

/** The names, each ending in a NUL. */
export function shownNames(volume: Volume, number: number, room: number, seesTrusted: () => boolean): Buffer {
  const names = listXattrs(volume, number).filter(
    (name) => keyOfName(name)?.index !== XATTR_INDEX.trusted || seesTrusted(),
  );
  return fitting(Buffer.concat(names.flatMap((name) => [name, NUL])), room);
}

/** Runs inside the caller's transaction. `flags` are the system call's. */
export function setShownXattr(
  volume: Volume,
  owners: Owners,
  number: number,
  name: Buffer,
  value: Buffer,
  flags: number,
): void {
  const key = mappedAclKey(owners, name);
  const given = key && parseAcl(value, 'xattr');
  if (given) {
    const inode = volume.inode(number);
    value = encodeAcl(owners.storedAcl(given, inode, readAcl(volume, inode, key)), 'xattr');
  }
  setXattr(volume, number, name, value, {
    create: (flags & XATTR_FLAG.create) !== 0,
    replace: (flags & XATTR_FLAG.replace) !== 0,
  });
  if (given && key.index === XATTR_INDEX.accessAcl) owners.noteAcl(number, given);
}

function fitting(bytes: Buffer, room: number): Buffer {
  if (room > 0 && bytes.length > room) throw new InodefsError('ERANGE', `${bytes.length} bytes are needed`);
  return bytes;
}
