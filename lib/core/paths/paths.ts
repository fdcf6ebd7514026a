/**
 * From a path to an inode, as the kernel does it for a process whose root is the volume's: neither
 * ".." nor a symlink leads out of the image. Every directory on the way must be searchable.
 */
import { CorruptionError, InodefsError } from '../../errors.js';
import { DOT, DOT_DOT, isDotName, quote } from '../../layout/directories/entry.js';
import { ROOT_INODE, type Inode } from '../../layout/inodes/inode.js';
import { listDirectory } from '../directories/listing.js';
import { lookup } from '../directories/namespace.js';
import { ACCESS, assertAccess } from './permissions.js';
import { readlink } from '../files/symlink.js';
import type { Store } from '../files/store.js';

const SLASH = Buffer.from('/');
export const MAX_SYMLINKS = 40;

export interface ResolveOptions {
  /** The directory that a relative path starts from; the root unless given. */
  readonly from?: number;
  /** Whether a symlink in the last place is followed. */
  readonly follow?: boolean;
}

/** Where a path ends. */
export interface Place {
  readonly parent: number;
  /** The last component, which is "." for the root. */
  readonly name: Buffer;
  readonly inode: Inode | undefined;
  /** The path ended in a slash, so only a directory may be made here. */
  readonly wantsDirectory: boolean;
}

export function splitPath(path: Buffer): Buffer[] {
  const names: Buffer[] = [];
  for (let start = 0, end; start < path.length; start = end + 1) {
    end = path.indexOf(SLASH[0], start);
    if (end < 0) end = path.length;
    if (end > start) names.push(path.subarray(start, end));
  }
  return names;
}

const endsInSlash = (path: Buffer): boolean => path.at(-1) === SLASH[0];

/** The root keeps its own. */
export function withoutFinalSlashes(path: Buffer): Buffer {
  return path.subarray(0, path.findLastIndex((byte) => byte !== SLASH[0]) + 1 || path.length);
}

export function joinPath(directory: Buffer, name: Buffer): Buffer {
  if (directory.length === 0 || name.length === 0) return directory.length === 0 ? name : directory;
  return Buffer.concat(endsInSlash(directory) ? [directory, name] : [directory, SLASH, name]);
}

/** Follows a last symlink unless `follow` is false. */
export function resolvePath(
  volume: Store,
  path: Buffer,
  { from, follow = true }: ResolveOptions = {},
): Inode {
  return existing(resolveParent(volume, path, { from, follow: follow || endsInSlash(path) }));
}

export function existing({ name, inode }: Place): Inode {
  if (!inode) throw new InodefsError('ENOENT', `${quote(name)} does not exist`);
  return inode;
}

/** The last name need not exist. With `follow`, a dangling symlink leads to where it would create. */
export function resolveParent(volume: Store, path: Buffer, options: ResolveOptions = {}): Place {
  if (path.length === 0) throw new InodefsError('ENOENT', 'the path is empty');
  let parent = options.from ?? ROOT_INODE;
  let wantsDirectory = false;
  /** The names still to look up, last first. */
  const pending: Buffer[] = [];
  const enter = (part: Buffer): void => {
    if (part[0] === SLASH[0]) parent = ROOT_INODE;
    if (pending.length === 0 && endsInSlash(part)) wantsDirectory = true;
    for (const name of splitPath(part).reverse()) pending.push(name);
  };

  enter(path);
  for (let symlinks = 0; ;) {
    const name = pending.pop() ?? DOT;
    const last = pending.length === 0;
    const inode = search(volume, parent, name);
    if (inode?.isSymlink && (!last || options.follow)) {
      if (++symlinks > MAX_SYMLINKS) throw new InodefsError('ELOOP', 'too many levels of symbolic links');
      enter(readlink(volume, inode.number));
      continue;
    }
    if (inode && !inode.isDirectory && (!last || wantsDirectory)) {
      throw new InodefsError('ENOTDIR', `${quote(name)} is not a directory`);
    }
    const place = { parent, name, inode, wantsDirectory };
    if (last) return place;
    parent = existing(place).number;
  }
}

/** The absolute path without symlinks. Only a directory has just one. */
export function pathOfDirectory(volume: Store, number: number): Buffer {
  const parts: Buffer[] = [];
  for (const seen = new Set<number>(); number !== ROOT_INODE;) {
    if (seen.has(number)) throw new CorruptionError(`directory inode ${number} is its own ancestor`);
    seen.add(number);
    const parent = lookup(volume, number, DOT_DOT);
    if (!parent) throw new InodefsError('ENOENT', 'the directory has been removed');
    parts.push(nameIn(volume, parent.number, number), SLASH);
    number = parent.number;
  }
  return Buffer.concat(parts.length === 0 ? [SLASH] : parts.reverse());
}

function search(volume: Store, parent: number, name: Buffer): Inode | undefined {
  const directory = volume.inode(parent);
  assertAccess(volume, directory, ACCESS.execute);
  if (parent === ROOT_INODE && isDotName(name)) return directory;
  return lookup(volume, parent, name);
}

function nameIn(volume: Store, parent: number, child: number): Buffer {
  let found: Buffer | undefined;
  listDirectory(volume, parent, 0, (name, number) => {
    if (number === child && !isDotName(name)) found = Buffer.from(name);
    return !found;
  });
  if (!found) throw new CorruptionError(`directory inode ${child} has no name in its parent`);
  return found;
}
