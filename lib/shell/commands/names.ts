/** Making, moving and removing names. */
import { assertChangeable } from '../../core/attributes/inode-rules.js';
import { create, link, lookup, rmdir, symlink, unlink } from '../../core/directories/namespace.js';
import { existing, resolveParent, splitPath, type Place } from '../../core/paths/paths.js';
import {
  ACCESS,
  assertAccess,
  assertMayCreate,
  assertMayRemove,
  changeAttributes,
} from '../../core/paths/permissions.js';
import { rename, respells } from '../../core/directories/rename.js';
import { removalSteps, walk } from '../../core/paths/walk.js';
import { DOT } from '../../layout/directories/entry.js';
import { FILE_TYPE, SET_GID, type Inode } from '../../layout/inodes/inode.js';
import { ALWAYS_FORCED, RECURSIVE, type Flags, type ShellCommand } from '../command.js';
import { Failure, failureOf, finding } from '../failure.js';
import { parseMode } from '../modes.js';
import type { Session } from '../session.js';
import { bytesOf, textOf } from '../text.js';

/** A name that is about to go, and that the user may take away. */
function departing(session: Session, path: string): Place & { readonly inode: Inode } {
  const place = session.place(path, 'FILE NOT FOUND');
  const inode = finding('FILE NOT FOUND', () => existing(place));
  assertMayRemove(session.volume, place.parent, inode);
  return { ...place, inode };
}

/** `target`, or the source's last name inside it if it is a directory. */
function arriving(
  session: Session,
  source: string,
  target: string,
  { isDirectory = false, follow = true } = {},
): Place {
  const { volume } = session;
  let place = session.place(target);
  const { inode } = follow && place.inode?.isSymlink ? throughSymlink(session, target, place) : place;
  if (inode?.isDirectory) {
    const name = splitPath(bytesOf(source)).at(-1) ?? DOT;
    place = { parent: inode.number, name, inode: lookup(volume, inode.number, name), wantsDirectory: false };
  }
  if (place.wantsDirectory && !isDirectory)
    throw new Failure('PATH NOT FOUND', `there is no directory ${target}`);
  assertMayCreate(volume, place.parent);
  return place;
}

function throughSymlink(session: Session, path: string, otherwise: Place): Place {
  try {
    return session.place(path, 'PATH NOT FOUND', true);
  } catch {
    return otherwise;
  }
}

function makeDirectory(session: Session, path: string, mode?: number): void {
  const { volume } = session;
  const { parent, name, inode } = session.place(path);
  if (inode) throw new Failure('EXIST', `${path} exists`);
  assertMayCreate(volume, parent);
  volume.transact(() => {
    const made = finding('PATH NOT FOUND', () => create(volume, parent, name, FILE_TYPE.directory | 0o755));
    if (mode !== undefined) changeAttributes(volume, made, { mode: mode | (made.mode & SET_GID) });
  });
}

function mkdir(session: Session, [path]: string[], { parents, mode: text }: Flags): void {
  const mode = typeof text === 'string' ? parseMode(text)({ mode: 0o777, isDirectory: true }) : undefined;
  if (!parents || path === '') return makeDirectory(session, path, mode);
  const names = splitPath(bytesOf(path)).map(textOf);
  session.volume.transact(() => {
    for (let count = 1; count <= names.length; count++) {
      const prefix = (path.startsWith('/') ? '/' : '') + names.slice(0, count).join('/');
      const { inode } = session.place(prefix, 'PATH NOT FOUND', true);
      const isLast = count === names.length;
      if (!inode || (isLast && !inode.isDirectory)) makeDirectory(session, prefix, isLast ? mode : undefined);
    }
  });
}

function removeDirectory(session: Session, [path]: string[]): void {
  const { parent, name } = departing(session, path);
  rmdir(session.volume, parent, name);
}

function isMissing(session: Session, path: string): boolean {
  try {
    return !session.find(path, 'FILE NOT FOUND', false);
  } catch (error) {
    return failureOf(error).word === 'FILE NOT FOUND';
  }
}

async function rm(session: Session, [path]: string[], { recursive, force }: Flags): Promise<void> {
  if (force && isMissing(session, path)) return;
  const { volume } = session;
  const { parent, name, inode } = departing(session, path);
  if (!recursive || !inode.isDirectory) return unlink(volume, parent, name);
  // A refusal must come before the first removal.
  for (const entry of walk(volume, inode.number)) {
    assertMayRemove(volume, entry.parent, entry.inode);
    assertChangeable(entry.inode);
    await session.pause();
  }
  for (const steps = removalSteps(volume, parent, name); !steps.next().done;) await session.pause();
}

function mv(session: Session, [from, to]: string[]): void {
  const { volume } = session;
  const source = departing(session, from);
  const { isDirectory } = source.inode;
  const named = session.place(to);
  const isRespelt =
    named.parent === source.parent && respells(volume.inode(named.parent), source.name, named.name);
  const target = isRespelt ? named : arriving(session, from, to, { isDirectory });
  if (target.inode) assertMayRemove(volume, target.parent, target.inode);
  if (isDirectory && target.parent !== source.parent) assertAccess(volume, source.inode, ACCESS.write);
  rename(volume, source.parent, source.name, target.parent, target.name);
}

/** Whether `path`, starting in the directory `from`, ends at that very name. */
function leadsTo(session: Session, path: string, from: number, { parent, name }: Place): boolean {
  try {
    const place = resolveParent(session.volume, bytesOf(path), { from, follow: false });
    if (place.parent !== parent) return false;
    return place.name.equals(name) || respells(session.volume.inode(parent), place.name, name);
  } catch {
    return false;
  }
}

function ln(session: Session, [from, to]: string[], { symbolic, force, nofollow }: Flags): void {
  const { volume } = session;
  const source = symbolic ? undefined : session.find(from, 'FILE NOT FOUND', false);
  if (source?.isDirectory) throw new Failure('IS A DIRECTORY', `${from} is a directory; use slink or ln -s`);
  const place = arriving(session, from, to, { follow: !nofollow });
  const { parent, name, inode: old } = place;
  const make = () =>
    source ? link(volume, source.number, parent, name) : symlink(volume, parent, name, bytesOf(from));
  if (!force || !old) return void make();
  if (leadsTo(session, from, symbolic ? parent : session.directory, place)) {
    throw new Failure('INVALID ARGUMENT', `${from} would be replaced by a link to itself`);
  }
  assertMayRemove(volume, parent, old);
  // A transaction must not free an inode and then give its number out again.
  volume.orphans.retain(old.number);
  try {
    volume.transact(() => {
      unlink(volume, parent, name);
      make();
    });
  } finally {
    volume.orphans.release(old.number);
  }
}

export const NAME_COMMANDS: ShellCommand[] = [
  {
    name: 'mkdir',
    operands: ['<directory>'],
    repeats: 0,
    flags: [
      { letter: 'p', name: 'parents', summary: 'make missing parents too, and accept one that exists' },
      { letter: 'm', name: 'mode', value: 'mode', summary: 'its mode, as for chmod; parents get 755' },
    ],
    summary: 'make a directory',
    example: '-p /var/lib/app',
    oneShot: 'write',
    run: mkdir,
  },
  {
    name: 'rmdir',
    operands: ['<directory>'],
    repeats: 0,
    summary: 'remove an empty directory',
    example: '/var/lib/app',
    oneShot: 'write',
    run: removeDirectory,
  },
  {
    name: 'rm',
    operands: ['<path>'],
    repeats: 0,
    flags: [RECURSIVE, { letter: 'f', name: 'force', summary: 'accept a path that is missing' }],
    summary: 'remove a file, or with -r a tree',
    example: '-r /var/cache',
    oneShot: 'write',
    run: rm,
  },
  {
    name: 'mv',
    operands: ['<source>', '<target>'],
    repeats: 0,
    flags: [ALWAYS_FORCED],
    summary: 'move or rename a file or a directory',
    example: '/notes.txt /home',
    oneShot: 'write',
    run: mv,
  },
  {
    name: 'ln',
    operands: ['<source>', '<link>'],
    repeats: 0,
    flags: [
      { letter: 's', name: 'symbolic', summary: 'make a symbolic link' },
      { letter: 'f', name: 'force', summary: 'replace what has that name' },
      { letter: 'n', name: 'nofollow', summary: 'take a symlink to a directory for a name like any other' },
    ],
    summary: 'give a file another name',
    example: '-s usr/bin /bin',
    oneShot: 'write',
    run: ln,
  },
  {
    name: 'slink',
    operands: ['<source>', '<link>'],
    summary: 'make a symbolic link',
    example: 'usr/bin /bin',
    run: (session, operands) => ln(session, operands, { symbolic: true }),
  },
];
