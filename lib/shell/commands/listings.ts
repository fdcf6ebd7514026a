/** Finding one's way: `ls`, `tree`, `cd` and `pwd`. Names are sorted by their bytes. */
import { joinPath } from '../../core/paths/paths.js';
import { ACCESS, assertAccess } from '../../core/paths/permissions.js';
import type { Volume } from '../../core/volume/volume.js';
import { directoryEntries } from '../../core/paths/walk.js';
import { CorruptionError, TruncationError, unlessTruncated } from '../../errors.js';
import type { DirectoryEntry } from '../../layout/directories/entry.js';
import type { Inode } from '../../layout/inodes/inode.js';
import type { Flags, ShellCommand } from '../command.js';
import { describe, modeString, printList, type Description } from '../describe.js';
import { Failure } from '../failure.js';
import type { Session } from '../session.js';
import { bytesOf, textOf } from '../text.js';

type Listed = Description & { readonly name: string };

/** `lost` is called if a truncated image holds only some of them. */
export function sortedEntries(volume: Volume, directory: Inode, lost?: () => void): DirectoryEntry[] {
  assertAccess(volume, directory, ACCESS.read);
  const entries: DirectoryEntry[] = [];
  unlessTruncated(() => {
    for (const entry of directoryEntries(volume, directory.number)) entries.push(entry);
  }, lost);
  return entries.sort((left, right) => left.name.compare(right.name));
}

function* listed(volume: Volume, directory: Inode, lost: () => void): Generator<Listed> {
  assertAccess(volume, directory, ACCESS.execute);
  for (const { name, inode: number } of sortedEntries(volume, directory, lost)) {
    const inode = unlessTruncated(() => volume.inode(number), lost);
    if (inode) yield { name: textOf(name), ...describe(volume, inode) };
  }
}

/** A listing goes on past what a truncated image has lost, and fails at its end. */
async function listing(path: string, print: (lost: () => void) => Promise<void>): Promise<void> {
  let losses = 0;
  await print(() => losses++);
  if (losses > 0) throw new TruncationError(`${path} is listed without what lies past the end of the image`);
}

function label({ output }: Session, { name, type, target }: Listed): string {
  return output.name(name, type) + (target === undefined ? '' : ` -> ${output.name(target)}`);
}

function shortLine(session: Session, entry: Listed): string {
  const word = entry.type === 'directory' ? 'DIR' : entry.type === 'symlink' ? 'LINK' : 'FILE';
  return `${word}: ${label(session, entry)}`;
}

function longLine(session: Session, entry: Listed): string {
  const { links, uid, gid, size, mtime } = entry;
  const widths = [3, 5, 5, 10];
  const numbers = [links, uid, gid, size].map((number, index) => String(number).padStart(widths[index]));
  return [modeString(entry), ...numbers, mtime.replace(/\.\d+/, ''), label(session, entry)].join(' ');
}

/** A symlink stands for the directory that it leads to, and otherwise for itself. */
function findTop(session: Session, path: string): Inode {
  const inode = session.find(path, 'PATH NOT FOUND', false);
  try {
    return inode.isSymlink ? session.find(`${path}/`) : inode;
  } catch (error) {
    if (error instanceof CorruptionError) throw error;
    return inode;
  }
}

function ls(session: Session, [path = '.']: string[], { long }: Flags): Promise<void> {
  const { volume } = session;
  const top = findTop(session, path);
  return listing(path, (lost) => {
    const entries = top.isDirectory
      ? listed(volume, top, lost)
      : [{ name: textOf(session.place(path).name), ...describe(volume, top) }];
    return printList(session, entries, (entry) => (long ? longLine : shortLine)(session, entry));
  });
}

/** Holds the sorted names of each directory on the way down, which `walk` does not. */
function* descend(
  volume: Volume,
  top: Inode,
  path: string,
  lost: () => void,
): Generator<Listed & { path: string; depth: number }> {
  const levels = top.isDirectory ? [{ path, entries: listed(volume, top, lost) }] : [];
  const seen = new Set([top.number]);
  yield { name: path, ...describe(volume, top), path, depth: 0 };
  for (let level; (level = levels.at(-1));) {
    const next = level.entries.next();
    if (next.done) {
      levels.pop();
      continue;
    }
    const { name, type, inode } = next.value;
    const path = textOf(joinPath(bytesOf(level.path), bytesOf(name)));
    yield { ...next.value, path, depth: levels.length };
    if (type !== 'directory') continue;
    if (seen.has(inode)) throw new CorruptionError(`directory inode ${inode} has a second name, ${path}`);
    seen.add(inode);
    levels.push({ path, entries: listed(volume, volume.inode(inode), lost) });
  }
}

function tree(session: Session, [path = '.']: string[]): Promise<void> {
  return listing(path, (lost) =>
    printList(session, descend(session.volume, findTop(session, path), path, lost), (entry) => {
      const mark = entry.type === 'directory' && entry.depth > 0 ? '/' : '';
      return '  '.repeat(entry.depth) + label(session, entry) + mark;
    }),
  );
}

function cd(session: Session, [path = '/']: string[]): void {
  const inode = session.find(path, 'PATH NOT FOUND');
  if (!inode.isDirectory) throw new Failure('PATH NOT FOUND', `${path} is not a directory`);
  assertAccess(session.volume, inode, ACCESS.execute);
  session.changeDirectory(inode.number);
}

export const LISTING_COMMANDS: ShellCommand[] = [
  {
    name: 'ls',
    operands: ['[path]'],
    repeats: 0,
    flags: [{ letter: 'l', name: 'long', summary: 'with mode, links, owner, size and time' }],
    summary: 'list a directory',
    example: '-l /etc',
    oneShot: 'read',
    prints: 'report',
    run: ls,
  },
  {
    name: 'tree',
    operands: ['[path]'],
    repeats: 0,
    summary: 'list a directory and all below it, indented',
    example: '/home',
    oneShot: 'read',
    prints: 'report',
    run: tree,
  },
  {
    name: 'cd',
    operands: ['[directory]'],
    summary: 'change the current directory',
    example: '../etc',
    run: cd,
  },
  {
    name: 'pwd',
    operands: [],
    summary: 'print the current directory',
    example: '',
    prints: 'text',
    run: (session) => session.output.line(session.output.name(session.workingPath())),
  },
];
