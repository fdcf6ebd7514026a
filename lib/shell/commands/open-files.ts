/** Open files with a cursor. A file is open once at most, and outlives its name until it is closed. */
import { setAttributes } from '../../core/files/status.js';
import { readFile, regularFile } from '../../core/files/file.js';
import { create } from '../../core/directories/namespace.js';
import { existing, joinPath, pathOfDirectory, type Place } from '../../core/paths/paths.js';
import { ACCESS, assertAccess, assertMayCreate, dropPrivileges } from '../../core/paths/permissions.js';
import { FILE_TYPE } from '../../layout/inodes/inode.js';
import { writeWhole } from '../../tools/copy/volume.js';
import { parseSize } from '../../size.js';
import type { ShellCommand } from '../command.js';
import { Failure } from '../failure.js';
import type { OpenFile, Session } from '../session.js';
import { bytesOf, textOf } from '../text.js';

const READ_SIZE = 2 ** 20;
const MODES = new Map([
  ['r', ACCESS.read],
  ['w', ACCESS.write],
  ['a', ACCESS.write],
  ['rw', ACCESS.read | ACCESS.write],
]);

const absolutePath = ({ volume }: Session, { parent, name }: Place): string =>
  textOf(joinPath(pathOfDirectory(volume, parent), name));

function open(session: Session, [mode, path]: string[]): void {
  const { volume, openFiles } = session;
  const access = MODES.get(mode)!;
  const creates = access === ACCESS.write;
  const place = session.place(path, creates ? 'PATH NOT FOUND' : 'FILE NOT FOUND', true);
  const name = absolutePath(session, place);
  let number: number;
  if (place.inode || !creates || place.wantsDirectory) {
    number = regularFile(volume, existing(place).number).number;
    if (openFiles.has(number)) throw new Failure('IN USE', `${path} is open already`);
    assertAccess(volume, volume.inode(number), access);
    if (mode === 'w') dropPrivileges(volume, setAttributes(volume, number, { size: 0 }));
  } else {
    assertMayCreate(volume, place.parent);
    number = create(volume, place.parent, place.name, FILE_TYPE.file | 0o644).number;
  }
  volume.orphans.retain(number);
  openFiles.set(number, { path: name, mode, position: mode === 'a' ? volume.inode(number).size : 0 });
}

/** By the name that it was opened under, which may be gone, or by any that it has now. */
function opened(session: Session, path: string, access = 0): [number, OpenFile] {
  const files = [...session.openFiles];
  let found = files.findLast(([, file]) => file.path === path);
  if (!found) {
    const place = session.place(path, 'FILE NOT FOUND', true);
    const name = absolutePath(session, place);
    found =
      files.findLast(([, file]) => file.path === name) ??
      files.find(([number]) => number === existing(place).number);
    if (!found) existing(place);
  }
  if (!found) throw new Failure('NOT OPEN', `${path} is not open; use open first`);
  const { mode } = found[1];
  if (access & ~MODES.get(mode)!)
    throw new Failure('PERMISSION DENIED', `${path} was opened with mode ${mode}`);
  return found;
}

async function read(session: Session, [path, count]: string[]): Promise<void> {
  const { volume, output } = session;
  const [number, file] = opened(session, path, ACCESS.read);
  const start = file.position;
  const end = Math.min(volume.inode(number).size, count === undefined ? Infinity : start + parseSize(count));
  output.endLine();
  if (start >= end) output.line('');
  while (file.position < end) {
    const data = Buffer.allocUnsafe(Math.min(READ_SIZE, end - file.position));
    file.position += readFile(volume, number, data, file.position);
    output.write(data);
    await session.pause();
  }
  output.endLine();
}

function write(session: Session, [path, ...words]: string[]): void {
  const { volume } = session;
  const [number, file] = opened(session, path, ACCESS.write);
  const data = bytesOf(words.join(' '));
  const { size } = volume.inode(number);
  const start = file.mode === 'a' ? size : file.position;
  const overwritten = Math.min(data.length, Math.max(0, size - start));
  // What needs new blocks goes first: that can be undone, and overwriting cannot.
  volume.transact(() => {
    dropPrivileges(volume, volume.inode(number));
    writeWhole(volume, number, data.subarray(overwritten), start + overwritten);
    writeWhole(volume, number, data.subarray(0, overwritten), start);
  });
  file.position = start + data.length;
}

function close(session: Session, [path]: string[]): void {
  const [number] = opened(session, path);
  session.openFiles.delete(number);
  session.volume.orphans.release(number);
}

function showOpen({ openFiles, output }: Session): void {
  for (const { path, mode, position } of openFiles.values()) {
    output.line(`${output.name(path)} – mode ${mode} – position ${position}`);
  }
}

export const OPEN_FILE_COMMANDS: ShellCommand[] = [
  {
    name: 'open',
    operands: ['<mode>', '<file>'],
    keywords: [...MODES.keys()],
    summary: 'open a file: r, rw, w (creates or empties it) or a (creates it, and appends)',
    example: 'w notes.txt',
    run: open,
  },
  {
    name: 'read',
    operands: ['<file>', '[count]'],
    summary: 'print that many bytes of an open file, or the rest',
    example: 'notes.txt 16',
    prints: 'text',
    run: read,
  },
  {
    name: 'write',
    operands: ['<file>', '<text...>'],
    summary: 'write text to an open file',
    example: 'notes.txt "a line\\x0a"',
    run: write,
  },
  {
    name: 'seek',
    operands: ['<file>', '<position>'],
    summary: "set an open file's cursor",
    example: 'notes.txt 0',
    run(session, [path, position]) {
      opened(session, path)[1].position = parseSize(position);
    },
  },
  { name: 'close', operands: ['<file>'], summary: 'close a file', example: 'notes.txt', run: close },
  {
    name: 'showopen',
    operands: [],
    summary: 'list the open files',
    example: '',
    prints: 'text',
    run: showOpen,
  },
];
