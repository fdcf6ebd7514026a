/** The calls that read and set what is known about a file. */
import type { AttributeChanges } from '../../core/files/status.js';
import { existing, joinPath, pathOfDirectory, resolveParent, resolvePath } from '../../core/paths/paths.js';
import { assertAccess, changeAttributes } from '../../core/paths/permissions.js';
import { readlink as readTarget } from '../../core/files/symlink.js';
import type { Inode } from '../../layout/inodes/inode.js';
import {
  booleanArgument,
  decode,
  integerArgument,
  modeArgument,
  optionsArgument,
  pathArgument,
  encodingOption,
  idArguments,
  timeArguments,
} from '../arguments.js';
import type { Session } from '../session.js';
import { filesystemStats, Stats } from './stats.js';
import { afterChange } from './sync-flags.js';

export function metadataCalls(session: Session) {
  const { volume } = session;

  function on<T>(syscall: string, given: unknown, follow: boolean, work: (inode: Inode) => T): Promise<T> {
    const path = pathArgument(given);
    return session.run({ syscall, path }, () => work(resolvePath(volume, path, { follow })));
  }

  const change = (syscall: string, path: unknown, follow: boolean, changes: AttributeChanges) =>
    on(syscall, path, follow, (inode) => {
      changeAttributes(volume, inode, changes);
      afterChange(volume, inode.number);
    });

  const stat = (syscall: string, follow: boolean) => async (path: unknown, options?: unknown) => {
    const bigint = booleanArgument(optionsArgument(options).bigint, 'bigint');
    return on(syscall, path, follow, (inode) => new Stats(volume, inode, bigint));
  };

  const chown = (syscall: string, follow: boolean) => async (path: unknown, uid: unknown, gid: unknown) =>
    change(syscall, path, follow, idArguments(uid, gid));

  const utimes =
    (syscall: string, follow: boolean) => async (path: unknown, atime: unknown, mtime: unknown) =>
      change(syscall, path, follow, timeArguments(atime, mtime));

  async function chmod(path: unknown, mode: unknown): Promise<void> {
    return change('chmod', path, true, { mode: modeArgument(mode) });
  }

  async function access(path: unknown, mode?: unknown): Promise<void> {
    const wanted = integerArgument(mode ?? 0, 'mode', 0, 7);
    return on('access', path, true, (inode) => assertAccess(volume, inode, wanted));
  }

  async function statfs(path: unknown = '/', options?: unknown): Promise<object> {
    const bigint = booleanArgument(optionsArgument(options).bigint, 'bigint');
    return on('statfs', path, true, () => filesystemStats(volume, bigint));
  }

  async function readlink(path: unknown, options?: unknown): Promise<Buffer | string> {
    const encoding = encodingOption(options);
    return on('readlink', path, false, (inode) => decode(readTarget(volume, inode.number), encoding));
  }

  async function realpath(given: unknown, options?: unknown): Promise<Buffer | string> {
    const [path, encoding] = [pathArgument(given), encodingOption(options)];
    return session.run({ syscall: 'realpath', path }, () => {
      const place = resolveParent(volume, path, { follow: true });
      const { isDirectory, number } = existing(place);
      const directory = pathOfDirectory(volume, isDirectory ? number : place.parent);
      return decode(isDirectory ? directory : joinPath(directory, place.name), encoding);
    });
  }

  return {
    stat: stat('stat', true),
    lstat: stat('lstat', false),
    chown: chown('chown', true),
    lchown: chown('lchown', false),
    utimes: utimes('utime', true),
    lutimes: utimes('lutime', false),
    chmod,
    access,
    statfs,
    readlink,
    realpath,
  };
}
