/** The calls on extended attributes. Node has none, so they have Linux's names, errors and rules of access. */
import * as xattrs from '../../core/attributes/xattrs.js';
import { resolvePath } from '../../core/paths/paths.js';
import { ACCESS, assertAccess, changeAttributes } from '../../core/paths/permissions.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError } from '../../errors.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { isAcl, keyOfName, XATTR_INDEX } from '../../layout/inodes/xattr-name.js';
import {
  booleanArgument,
  dataArgument,
  decode,
  encodingArgument,
  encodingOption,
  optionsArgument,
  pathArgument,
} from '../arguments.js';
import type { Session } from '../session.js';
import { afterChange } from './sync-flags.js';

const STICKY = 0o1000;

export function xattrCalls(session: Session) {
  const { volume } = session;

  function on<T>(syscall: string, given: unknown, options: unknown, work: (inode: Inode) => T): Promise<T> {
    const path = pathArgument(given);
    const follow = !booleanArgument(optionsArgument(options).noFollow, 'noFollow');
    return session.run({ syscall, path }, () => work(resolvePath(volume, path, { follow })));
  }

  const isShown = (name: Buffer): boolean =>
    volume.caller.uid === 0 || keyOfName(name)?.index !== XATTR_INDEX.trusted;

  async function getxattr(path: unknown, given: unknown, options?: unknown): Promise<Buffer | string> {
    const [name, encoding] = [
      pathArgument(given, 'name'),
      encodingArgument(optionsArgument(options).encoding, 'buffer'),
    ];
    return on('getxattr', path, options, (inode) => {
      if (keyOfName(name)?.index === XATTR_INDEX.user) assertAccess(volume, inode, ACCESS.read);
      const value = isShown(name) && xattrs.getXattr(volume, inode.number, name);
      if (!value) throw new InodefsError('ENODATA', 'there is no such attribute');
      return decode(value, encoding);
    });
  }

  async function listxattr(path: unknown, options?: unknown): Promise<(Buffer | string)[]> {
    const encoding = encodingOption(options);
    return on('listxattr', path, options, ({ number }) =>
      xattrs
        .listXattrs(volume, number)
        .filter(isShown)
        .map((name) => decode(name, encoding)),
    );
  }

  async function setxattr(path: unknown, given: unknown, data: unknown, settings?: unknown): Promise<void> {
    const [name, options] = [pathArgument(given, 'name'), optionsArgument(settings)];
    const value = Buffer.from(dataArgument(data, encodingArgument(options.encoding, 'utf8')));
    const [create, replace] = [
      booleanArgument(options.create, 'create'),
      booleanArgument(options.replace, 'replace'),
    ];
    return on('setxattr', path, options, (inode) => {
      const { number } = inode;
      assertMayChange(volume, inode, name);
      volume.transact(() => {
        xattrs.setXattr(volume, number, name, value, { create, replace });
        // An ACL sets the mode, with the effect that chmod has on the set-group-ID bit.
        if (keyOfName(name)?.index !== XATTR_INDEX.accessAcl) return;
        changeAttributes(volume, volume.inode(number), { mode: volume.inode(number).mode & 0o7777 });
      });
      afterChange(volume, number);
    });
  }

  async function removexattr(path: unknown, given: unknown, options?: unknown): Promise<void> {
    const name = pathArgument(given, 'name');
    return on('removexattr', path, options, (inode) => {
      assertMayChange(volume, inode, name);
      xattrs.removeXattr(volume, inode.number, name);
      afterChange(volume, inode.number);
    });
  }

  return { getxattr, listxattr, setxattr, removexattr };
}

/** The core refuses a name that it does not know. */
function assertMayChange(volume: Volume, inode: Inode, name: Buffer): void {
  const [key, { uid }] = [keyOfName(name), volume.caller];
  if (!key || uid === 0) return;
  const isUsers = key.index === XATTR_INDEX.user;
  if (!isUsers && !isAcl(key)) throw new InodefsError('EPERM', 'only root may change that attribute');
  if (uid !== inode.uid && (!isUsers || (inode.isDirectory && inode.mode & STICKY))) {
    throw new InodefsError('EPERM', 'only the owner may change that attribute');
  }
  if (isUsers) assertAccess(volume, inode, ACCESS.write);
}
