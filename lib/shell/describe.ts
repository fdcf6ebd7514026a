/** What the reports share: an inode's attributes, and lists of them. */
import { readlink } from '../core/files/symlink.js';
import type { Volume } from '../core/volume/volume.js';
import { unlessTruncated } from '../errors.js';
import { shownSize } from '../layout/inodes/encryption.js';
import { FILE_TYPE, FILE_TYPE_MASK, type Inode } from '../layout/inodes/inode.js';
import { toJson } from '../terminal/messages.js';
import type { Session } from './session.js';
import { textOf } from './text.js';

type Kind = keyof typeof FILE_TYPE;

const LETTERS = {
  fifo: 'p',
  character: 'c',
  directory: 'd',
  block: 'b',
  file: '-',
  symlink: 'l',
  socket: 's',
};
const KINDS = new Map<number, Kind>(Object.entries(FILE_TYPE).map(([kind, type]) => [type, kind as Kind]));

export function describe(volume: Volume, inode: Inode) {
  const { seconds, nanoseconds } = inode.mtime;
  return {
    type: KINDS.get(inode.type) ?? 'file',
    inode: inode.number,
    size: shownSize(inode),
    mode: (inode.mode & ~FILE_TYPE_MASK).toString(8).padStart(4, '0'),
    links: inode.linkCount,
    uid: inode.uid,
    gid: inode.gid,
    mtime: new Date(seconds * 1000 + Math.floor(nanoseconds / 1e6)).toISOString(),
    target: inode.isSymlink ? unlessTruncated(() => textOf(readlink(volume, inode.number))) : undefined,
  };
}

export type Description = ReturnType<typeof describe>;

/** As in `drwxr-xr-x`. */
export function modeString({ type, mode }: Description): string {
  const [special, ...classes] = Array.from(mode, Number);
  const triples = classes.map((bits, index) => {
    const marks = special & (4 >> index) ? ['Ss', 'Ss', 'Tt'][index] : '-x';
    return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + marks[bits & 1];
  });
  return LETTERS[type] + triples.join('');
}

/** Prints a line for each item or, with --json, an array. Neither is held in memory whole. */
export async function printList<T>(
  session: Session,
  items: Iterable<T>,
  lineOf: (item: T) => string,
): Promise<void> {
  const { output } = session;
  let separator = '[';
  for (const item of items) {
    if (session.options.json) output.write(separator + toJson(item));
    else output.line(lineOf(item));
    separator = ',\n';
    await session.pause();
  }
  if (session.options.json) output.write(separator === '[' ? '[]\n' : ']\n');
}
