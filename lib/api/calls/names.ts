/** The calls that make, move and remove names. Of several errors that apply, they report the one that Linux does. */
import { randomInt } from 'node:crypto';
import * as namespace from '../../core/directories/namespace.js';
import {
  existing,
  resolveParent,
  resolvePath,
  withoutFinalSlashes,
  type Place,
} from '../../core/paths/paths.js';
import { ACCESS, assertAccess, assertMayCreate, assertMayRemove } from '../../core/paths/permissions.js';
import { rename as renameEntry } from '../../core/directories/rename.js';
import type { Volume } from '../../core/volume/volume.js';
import { removalSteps } from '../../core/paths/walk.js';
import { hasCode, InodefsError } from '../../errors.js';
import { DOT_DOT, isDotName, quote, SLASH } from '../../layout/directories/entry.js';
import { FILE_TYPE, FILE_TYPE_MASK, type DeviceNumber, unpackDevice } from '../../layout/inodes/inode.js';
import {
  booleanArgument,
  decode,
  integerArgument,
  modeArgument,
  optionsArgument,
  pathArgument,
  encodingOption,
} from '../arguments.js';
import { withCode, wrongValue } from '../errors.js';
import type { Session, Steps } from '../session.js';
import { afterNaming } from './sync-flags.js';

const RANDOM_LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789';
/** The set-ID bits of a new directory come from its parent alone. */
const DIRECTORY_BITS = 0o1777;

export function nameCalls(session: Session) {
  const { volume } = session;

  async function mkdir(given: unknown, settings?: unknown): Promise<string | undefined> {
    const path = pathArgument(given);
    const options = ['number', 'string'].includes(typeof settings)
      ? { mode: settings }
      : optionsArgument(settings);
    const [mode, recursive] = [
      modeArgument(options.mode ?? 0o777),
      booleanArgument(options.recursive, 'recursive'),
    ];
    return session.run({ syscall: 'mkdir', path }, function* () {
      if (recursive) return (yield* makeDirectories(volume, path, mode))?.toString();
      return void makeDirectory(volume, path, mode);
    });
  }

  async function mkdtemp(given: unknown, options?: unknown): Promise<Buffer | string> {
    const prefix = pathArgument(given, 'prefix');
    const encoding = encodingOption(options);
    return session.run({ syscall: 'mkdtemp', path: prefix }, () => {
      for (;;) {
        const letters = Array.from({ length: 6 }, () =>
          RANDOM_LETTERS.charCodeAt(randomInt(RANDOM_LETTERS.length)),
        );
        const path = Buffer.concat([prefix, Buffer.from(letters)]);
        if (resolveParent(volume, path).inode) continue;
        makeDirectory(volume, path, 0o700);
        return decode(path, encoding);
      }
    });
  }

  async function link(existingPath: unknown, newPath: unknown): Promise<void> {
    const [path, dest] = [pathArgument(existingPath, 'existingPath'), pathArgument(newPath, 'newPath')];
    return session.run({ syscall: 'link', path, dest }, () => {
      const { number } = resolvePath(volume, path, { follow: false });
      const { parent, name } = vacancy(volume, dest, false);
      namespace.link(volume, number, parent, name);
      afterNaming(volume, parent);
    });
  }

  async function symlink(target: unknown, newPath: unknown): Promise<void> {
    const [path, dest] = [pathArgument(target, 'target'), pathArgument(newPath)];
    return session.run({ syscall: 'symlink', path, dest }, () => {
      const { parent, name } = vacancy(volume, dest, false);
      namespace.symlink(volume, parent, name, path);
      afterNaming(volume, parent);
    });
  }

  async function mknod(given: unknown, typeAndMode: unknown, number?: unknown): Promise<void> {
    const [path, mode] = [pathArgument(given), integerArgument(typeAndMode, 'mode', 0, 0o177777)];
    const type = mode & FILE_TYPE_MASK || FILE_TYPE.file;
    const isDevice = type === FILE_TYPE.character || type === FILE_TYPE.block;
    const device = isDevice ? deviceArgument(number) : undefined;
    return session.run({ syscall: 'mknod', path }, () => {
      if (type === FILE_TYPE.directory) throw new InodefsError('EPERM', 'mkdir makes directories');
      const { parent, name } = vacancy(volume, path, false);
      if (isDevice && volume.caller.uid !== 0) throw new InodefsError('EPERM', 'only root may make a device');
      namespace.create(volume, parent, name, type | mode, device);
      afterNaming(volume, parent);
    });
  }

  async function rename(oldPath: unknown, newPath: unknown): Promise<void> {
    const [path, dest] = [pathArgument(oldPath, 'oldPath'), pathArgument(newPath, 'newPath')];
    return session.run({ syscall: 'rename', path, dest }, () => {
      const [from, to] = [resolveParent(volume, path), resolveParent(volume, dest)];
      if (isDotName(from.name) || isDotName(to.name))
        throw new InodefsError('EBUSY', 'the directory is in use');
      const moved = existing(from);
      if (to.wantsDirectory && !moved.isDirectory) throw new InodefsError('ENOTDIR', 'it is not a directory');
      assertMayRemove(volume, from.parent, moved);
      if (to.inode) assertMayRemove(volume, to.parent, to.inode);
      else assertMayCreate(volume, to.parent);
      const fits = to.inode?.isDirectory ?? true;
      // Its ".." changes.
      if (moved.isDirectory && fits && from.parent !== to.parent) assertAccess(volume, moved, ACCESS.write);
      renameEntry(volume, from.parent, from.name, to.parent, to.name);
      afterNaming(volume, from.parent, to.parent);
    });
  }

  async function unlink(given: unknown): Promise<void> {
    const path = pathArgument(given);
    return session.run({ syscall: 'unlink', path }, () => {
      const place = resolveParent(volume, path);
      if (isDotName(place.name)) throw new InodefsError('EISDIR', 'it is a directory');
      assertMayRemove(volume, place.parent, existing(place));
      namespace.unlink(volume, place.parent, place.name);
      afterNaming(volume, place.parent);
    });
  }

  async function rmdir(given: unknown, options?: unknown): Promise<void> {
    const path = pathArgument(given);
    const { recursive } = optionsArgument(options);
    if (recursive) throw wrongValue('recursive', 'given to rm, not rmdir', recursive);
    return session.run({ syscall: 'rmdir', path }, () => {
      const place = resolveParent(volume, path);
      if (place.name.equals(DOT_DOT)) throw new InodefsError('ENOTEMPTY', 'it is not empty');
      assertMayRemove(volume, place.parent, existing(place));
      namespace.rmdir(volume, place.parent, place.name);
      afterNaming(volume, place.parent);
    });
  }

  async function rm(given: unknown, settings?: unknown): Promise<void> {
    const [path, options] = [pathArgument(given), optionsArgument(settings)];
    const [recursive, force] = [
      booleanArgument(options.recursive, 'recursive'),
      booleanArgument(options.force, 'force'),
    ];
    return session.run({ syscall: 'rm', path }, function* () {
      try {
        if (resolvePath(volume, path, { follow: false }).isDirectory && !recursive) {
          throw withCode(
            new Error(`'${path.toString()}' is a directory; rm needs "recursive"`),
            'ERR_FS_EISDIR',
          );
        }
        const { parent, name } = resolveParent(volume, path);
        yield* removalSteps(volume, parent, name);
        afterNaming(volume, parent);
      } catch (error) {
        if (!force || !hasCode(error, 'ENOENT')) throw error;
      }
    });
  }

  return { mkdir, mkdtemp, mknod, link, symlink, rename, unlink, rmdir, rm };
}

/** From its two parts, or from a number such as `stat` gives in `rdev`. */
function deviceArgument(value: unknown): DeviceNumber {
  if (typeof value !== 'object' || !value)
    return unpackDevice(integerArgument(value, 'device', 0, 2 ** 32 - 1));
  const { major, minor } = optionsArgument(value);
  return {
    major: integerArgument(major, 'device.major', 0, 2 ** 12 - 1),
    minor: integerArgument(minor, 'device.minor', 0, 2 ** 20 - 1),
  };
}

/** The place for a new name. Whatever is there already is in the way, slash or no slash. */
function vacancy(volume: Volume, path: Buffer, forDirectory: boolean, from?: number): Place {
  const bare = withoutFinalSlashes(path);
  const place = resolveParent(volume, bare, { from });
  if (place.inode) throw new InodefsError('EEXIST', `${quote(place.name)} exists`);
  if (bare.length < path.length && !forDirectory)
    throw new InodefsError('ENOENT', 'there is no such directory');
  assertMayCreate(volume, place.parent);
  return place;
}

function makeDirectory(volume: Volume, path: Buffer, mode: number, from?: number): void {
  const { parent, name } = vacancy(volume, path, true, from);
  namespace.create(volume, parent, name, FILE_TYPE.directory | (mode & DIRECTORY_BITS));
  afterNaming(volume, parent);
}

/** Returns the path of the first directory that it had to make. */
function* makeDirectories(volume: Volume, path: Buffer, mode: number): Steps<Buffer | undefined> {
  let first: Buffer | undefined;
  let from: number | undefined;
  let start = 0;
  do {
    const slash = path.indexOf(SLASH, start + 1);
    const end = slash < 0 ? path.length : slash;
    const part = path.subarray(start, end);
    if (!resolveParent(volume, part, { from }).inode) {
      makeDirectory(volume, part, mode, from);
      first ??= path.subarray(0, end);
    }
    for (start = end; path[start] === SLASH;) start++;
    const reached = resolvePath(volume, part, { from });
    if (!reached.isDirectory) {
      throw new InodefsError(end < path.length ? 'ENOTDIR' : 'EEXIST', `${quote(part)} is not a directory`);
    }
    from = reached.number;
    yield;
  } while (start < path.length);
  return first;
}
