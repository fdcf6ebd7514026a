/** Making, moving and removing names. */
import { assertChangeable } from '../../core/attributes/inode-rules.js';
import { create, link, lookup, rmdir, symlink, unlink } from '../../core/directories/namespace.js';
import { existing, splitPath, type Place } from '../../core/paths/paths.js';
import { ACCESS, assertAccess, assertMayCreate, assertMayRemove } from '../../core/paths/permissions.js';
import { rename, respells } from '../../core/directories/rename.js';
import { removalSteps, walk } from '../../core/paths/walk.js';
import { DOT } from '../../layout/directories/entry.js';
import { FILE_TYPE, type Inode } from '../../layout/inodes/inode.js';
import { RECURSIVE, type Flags, type ShellCommand } from '../command.js';
import { Failure, finding } from '../failure.js';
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
function arriving(session: Session, source: string, target: string, isDirectory = false): Place {
  const { volume } = session;
  let place = session.place(target);
  const { inode } = place.inode?.isSymlink ? throughSymlink(session, target, place) : place;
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

function makeDirectory(session: Session, path: string): void {
  const { parent, name, inode } = session.place(path);
  if (inode) throw new Failure('EXIST', `${path} exists`);
  assertMayCreate(session.volume, parent);
  finding('PATH NOT FOUND', () => create(session.volume, parent, name, FILE_TYPE.directory | 0o755));
}

function mkdir(session: Session, [path]: string[], { parents }: Flags): void {
  if (!parents || path === '') return makeDirectory(session, path);
  const names = splitPath(bytesOf(path)).map(textOf);
  session.volume.transact(() => {
    for (let count = 1; count <= names.length; count++) {
      const prefix = (path.startsWith('/') ? '/' : '') + names.slice(0, count).join('/');
      const { inode } = session.place(prefix, 'PATH NOT FOUND', true);
      if (!inode || (count === names.length && !inode.isDirectory)) makeDirectory(session, prefix);
    }
  });
}

function removeDirectory(session: Session, [path]: string[]): void {
  const { parent, name } = departing(session, path);
  rmdir(session.volume, parent, name);
}

async function rm(session: Session, [path]: string[], { recursive }: Flags): Promise<void> {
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
  const target = isRespelt ? named : arriving(session, from, to, isDirectory);
  if (target.inode) assertMayRemove(volume, target.parent, target.inode);
  if (isDirectory && target.parent !== source.parent) assertAccess(volume, source.inode, ACCESS.write);
  rename(volume, source.parent, source.name, target.parent, target.name);
}

function slink(session: Session, [target, path]: string[]): void {
  const { parent, name } = arriving(session, target, path);
  symlink(session.volume, parent, name, bytesOf(target));
}

function ln(session: Session, [from, to]: string[], { symbolic }: Flags): void {
  if (symbolic) return slink(session, [from, to]);
  const inode = session.find(from, 'FILE NOT FOUND', false);
  if (inode.isDirectory) throw new Failure('IS A DIRECTORY', `${from} is a directory; use slink or ln -s`);
  const { parent, name } = arriving(session, from, to);
  link(session.volume, inode.number, parent, name);
}

export const NAME_COMMANDS: ShellCommand[] = [
  {
    name: 'mkdir',
    operands: ['<directory>'],
    flags: [
      { letter: 'p', name: 'parents', summary: 'make missing parents too, and accept one that exists' },
    ],
    summary: 'make a directory',
    example: '-p /var/lib/app',
    oneShot: 'write',
    run: mkdir,
  },
  {
    name: 'rmdir',
    operands: ['<directory>'],
    summary: 'remove an empty directory',
    example: '/var/lib/app',
    oneShot: 'write',
    run: removeDirectory,
  },
  {
    name: 'rm',
    operands: ['<path>'],
    flags: [RECURSIVE],
    summary: 'remove a file',
    example: '-r /var/cache',
    oneShot: 'write',
    run: rm,
  },
  {
    name: 'mv',
    operands: ['<source>', '<target>'],
    summary: 'move or rename a file or a directory',
    example: '/notes.txt /home',
    oneShot: 'write',
    run: mv,
  },
  {
    name: 'ln',
    operands: ['<source>', '<link>'],
    flags: [{ letter: 's', name: 'symbolic', summary: 'make a symbolic link' }],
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
    run: slink,
  },
];
