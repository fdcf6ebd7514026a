/**
 * Extended attributes as Linux shows them: whole names, and ACLs in the encoding of its system
 * calls. Attributes of other namespaces are kept but not shown. Whether the caller may touch a
 * namespace is decided above.
 */
import { InodefsError } from '../../errors.js';
import { encodeAcl, parseAcl } from '../../layout/inodes/acl.js';
import type { Inode } from '../../layout/inodes/inode.js';
import {
  INLINE_DATA_KEY,
  isAcl,
  keyOfName,
  nameOfKey,
  sameKey,
  XATTR_INDEX,
  type XattrKey,
} from '../../layout/inodes/xattr-name.js';
import { readAcl, storeAcl } from './acls.js';
import { assertChangeable, markChanged } from './inode-rules.js';
import type { Space } from '../space/space.js';
import { findXattr, storedXattrs, storeXattr } from './xattr-store.js';
import { valueOf } from './xattr-values.js';

const CAPABILITIES: XattrKey = { index: XATTR_INDEX.security, suffix: Buffer.from('capability') };
const MAX_XATTR_NAME = 255;
const MAX_XATTR_VALUE = 65_536;

export interface SetXattrOptions {
  /** Fails if the attribute exists. */
  readonly create?: boolean;
  /** Fails unless it does. */
  readonly replace?: boolean;
}

export function getXattr(volume: Space, number: number, name: Buffer): Buffer | undefined {
  return volume.inspect(() => {
    const inode = volume.inode(number);
    const key = keyOf(name);
    if (isAcl(key)) {
      const acl = readAcl(volume, inode, key);
      return acl && encodeAcl(acl, 'xattr');
    }
    const value = findXattr(volume, inode, key);
    return value && Buffer.from(value);
  });
}

export function listXattrs(volume: Space, number: number): Buffer[] {
  return volume.inspect(() =>
    storedXattrs(volume, volume.inode(number)).flatMap((key) => nameOfKey(key) ?? []),
  );
}

/** Setting an access ACL sets the mode too. ACLs ignore the options, as on Linux. */
export function setXattr(
  volume: Space,
  number: number,
  name: Buffer,
  value: Buffer,
  { create, replace }: SetXattrOptions = {},
): void {
  if (value.length > MAX_XATTR_VALUE) {
    throw new InodefsError('E2BIG', `an attribute's value holds at most ${MAX_XATTR_VALUE} bytes`);
  }
  change(volume, number, name, (inode, key) => {
    if (isAcl(key)) {
      const acl = value.length === 0 ? [] : parseAcl(value, 'xattr');
      if (!acl) throw new InodefsError('EINVAL', 'the value is not a valid ACL');
      return storeAcl(volume, inode, key, acl);
    }
    if (replace) assertPresent(volume, inode, key);
    if (create && findXattr(volume, inode, key)) throw new InodefsError('EEXIST', 'the attribute exists');
    storeXattr(volume, inode, key, value);
  });
}

/** For a write, which no program's capabilities outlast. */
export function clearCapabilities(volume: Space, inode: Inode): void {
  if (findXattr(volume, inode, CAPABILITIES))
    volume.transact(() => storeXattr(volume, inode, CAPABILITIES, undefined));
}

export function removeXattr(volume: Space, number: number, name: Buffer): void {
  change(volume, number, name, (inode, key) => {
    if (!isAcl(key)) assertPresent(volume, inode, key);
    storeXattr(volume, inode, key, undefined);
  });
}

/** In the caller's transaction, gives `to` the attributes of `from` in place of its own, ACL included. */
export function copyXattrs(volume: Space, from: Inode, to: Inode): void {
  const held = (inode: Inode) =>
    storedXattrs(volume, inode)
      .filter((xattr) => !sameKey(xattr, INLINE_DATA_KEY))
      .map((xattr) => ({
        index: xattr.index,
        suffix: Buffer.from(xattr.suffix),
        value: Buffer.from(valueOf(volume, inode, xattr)),
      }));
  for (const xattr of held(to)) storeXattr(volume, to, xattr, undefined);
  for (const xattr of held(from)) storeXattr(volume, to, xattr, xattr.value);
}

/** Without a value, removes it. */
export function storeInlineValue(volume: Space, inode: Inode, value: Buffer | undefined): void {
  storeXattr(volume, inode, INLINE_DATA_KEY, value);
}

function keyOf(name: Buffer): XattrKey {
  if (name.length === 0 || name.length > MAX_XATTR_NAME) {
    throw new InodefsError('ERANGE', `an attribute's name holds 1 to ${MAX_XATTR_NAME} bytes`);
  }
  const key = keyOfName(name);
  if (!key) {
    throw new InodefsError('ENOTSUP', "an attribute's name must start with user., trusted. or security.");
  }
  if (name.includes(0) || (key.suffix.length === 0 && !isAcl(key))) {
    throw new InodefsError('EINVAL', "an attribute's name must go on after its prefix, without a NUL");
  }
  return key;
}

function change(volume: Space, number: number, name: Buffer, apply: (inode: Inode, key: XattrKey) => void) {
  volume.transact(() => {
    const [inode, key] = [volume.inode(number), keyOf(name)];
    assertChangeable(inode);
    if (isAcl(key) && inode.isSymlink) throw new InodefsError('ENOTSUP', 'a symlink cannot have an ACL');
    if (key.index === XATTR_INDEX.user && !inode.isFile && !inode.isDirectory) {
      throw new InodefsError('EPERM', 'only files and directories can have user attributes');
    }
    markChanged(volume, inode);
    apply(inode, key);
  });
}

function assertPresent(volume: Space, inode: Inode, key: XattrKey): void {
  if (!findXattr(volume, inode, key)) throw new InodefsError('ENODATA', 'there is no such attribute');
}
