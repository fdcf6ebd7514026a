/** Turns the operands of `cat`, `incp`, `outcp`, `cp`, `xcp` and `add` into sources and destinations. */
import fs from 'node:fs';
import { posix } from 'node:path';
import { warn } from '../terminal/messages.js';
import { progressBar } from '../terminal/progress.js';
import { readFile } from '../core/files/file.js';
import { joinPath, pathOfDirectory, splitPath } from '../core/paths/paths.js';
import { DOT, isDotName, quote } from '../layout/directories/entry.js';
import { FILE_TYPE } from '../layout/inodes/inode.js';
import { Host } from '../tools/copy/host.js';
import { VolumeFiles, type Omissions } from '../tools/copy/volume.js';
import { CHUNK_SIZE, copy, observed, typeOf } from '../tools/copy/copy.js';
import type { Chunk, CopyObserver, CopyRequest, Original, Slot } from '../tools/copy/copy.js';
import type { Flags } from './command.js';
import { Failure, finding } from './failure.js';
import type { Input } from './input/standard-input.js';
import type { Session } from './session.js';
import { bytesOf, textOf } from './text.js';

async function observing(session: Session, label: string, work: (observer: CopyObserver) => Promise<void>) {
  const bar = progressBar(label);
  // The source is gone through twice.
  const warned = new Set<string>();
  try {
    await work({
      pause: () => session.pause(),
      wait: (promise) => session.wait(promise),
      progress: (done, total) => bar.update(done, total),
      warn(message) {
        bar.stop();
        if (!warned.has(message)) warn(message);
        warned.add(message);
      },
    });
  } finally {
    bar.stop();
  }
}

/** The name that a copy takes inside a directory. "." stands for that directory itself. */
function nameOf(path: string): Buffer {
  const name = splitPath(bytesOf(path)).at(-1);
  return name && !isDotName(name) ? name : DOT;
}

function slotInVolume(session: Session, source: string, target: string, isDirectory: boolean): Slot<number> {
  const { parent, name, inode, wantsDirectory } = session.place(target, 'PATH NOT FOUND', true);
  if (inode?.isDirectory) return { directory: inode.number, name: nameOf(source) };
  if (wantsDirectory && !isDirectory) throw new Failure('PATH NOT FOUND', `there is no directory ${target}`);
  return { directory: parent, name };
}

/** A symlink is followed where the user named it, and nowhere else. Undefined for a pipe or a device. */
function slotOnHost(source: string, target: string, isDirectory: boolean): Slot<Buffer> | undefined {
  return finding('PATH NOT FOUND', () => {
    const path = bytesOf(target);
    const status = fs.statSync(path, { throwIfNoEntry: target === '' });
    if (status?.isDirectory()) return { directory: path, name: nameOf(source) };
    if (status && !status.isFile()) return undefined;
    if (target.endsWith('/') && !isDirectory)
      throw new Failure('PATH NOT FOUND', `there is no directory ${target}`);
    const real = status ? textOf(fs.realpathSync.native(path, 'buffer')) : target;
    const directory = bytesOf(posix.dirname(real));
    if (!fs.statSync(directory).isDirectory())
      throw new Failure('PATH NOT FOUND', `there is no directory ${textOf(directory)}`);
    return { directory, name: nameOf(real) };
  });
}

function fileAt(session: Session, path: string, hint = ''): Original & { readonly number: number } {
  const inode = session.find(path);
  if (inode.isDirectory) throw new Failure('IS A DIRECTORY', `${path} is a directory${hint}`);
  if (!inode.isFile) throw new Failure('INVALID ARGUMENT', `${path} is a device, pipe or socket`);
  return { ...new VolumeFiles(session.volume).describe(inode, nameOf(path)), number: inode.number };
}

/** What is encrypted, or lost from a truncated image, is left out. The rest is copied, and the command then fails. */
async function copyTree<Directory>(
  files: VolumeFiles,
  top: number,
  from: string,
  request: Omit<CopyRequest<Directory>, 'source'>,
): Promise<void> {
  const failures: Failure[] = [];
  const omissions: Omissions = {
    encrypted(path) {
      request.observer.warn(`skipped ${quote(path)}: it is encrypted`);
      failures[0] ??= new Failure('PERMISSION DENIED', `${from} was copied without what is encrypted`);
    },
    lost(path, problem) {
      request.observer.warn(`${quote(path.length > 0 ? path : bytesOf(from))}: ${problem}`);
      failures[0] ??= new Failure(
        'I/O ERROR',
        `${from} was copied without what lies past the end of the image`,
      );
    },
  };
  await copy({ ...request, source: () => files.tree(top, nameOf(from), omissions) });
  if (failures.length > 0) throw failures[0];
}

export async function cat(session: Session, [path]: string[]): Promise<void> {
  const { number, size } = fileAt(session, path);
  for (let position = 0; position < size; position += CHUNK_SIZE) {
    const data = Buffer.allocUnsafe(Math.min(CHUNK_SIZE, size - position));
    readFile(session.volume, number, data, position);
    session.output.write(data);
    await session.pause();
  }
}

async function* chunksOf(session: Session, input: Input): AsyncGenerator<Chunk> {
  for (let position = 0, data; (data = (await session.wait(input.next())).value); position += data.length)
    yield { position, data };
}

function copyInput(session: Session, input: Input, to: string): Promise<void> {
  const slot = slotInVolume(session, '', to, false);
  if (slot.name === DOT) throw new Failure('IS A DIRECTORY', `${to} is a directory; name the file to make`);
  const chunks = () => chunksOf(session, input);
  const now = session.volume.now();
  const destination = new VolumeFiles(session.volume);
  const old = destination.status(slot);
  const mode = old?.isFile ? old.mode : FILE_TYPE.file | 0o644;
  const file = { name: slot.name, depth: 0, mode, uid: 0, gid: 0, size: 0 };
  const source = () => [{ ...file, atime: now, mtime: now, chunks }];
  return observing(session, to, (observer) => copy({ source, destination, slot, observer }));
}

export function incp(session: Session, [from, to]: string[], { recursive }: Flags): Promise<void> {
  const input = session.options.inputs?.get(from);
  if (from === '-' && input) return copyInput(session, input, to);
  const readAhead = input && { chunks: () => chunksOf(session, input) };
  return observing(session, from, (observer) => {
    const host = new Host(session.image, observer);
    const source = () =>
      recursive ? host.tree(bytesOf(from)) : [{ ...host.file(bytesOf(from)), ...readAhead }];
    const [top] = finding('FILE NOT FOUND', () => [source()[Symbol.iterator]().next().value as Original]);
    const slot = slotInVolume(session, from, to, typeOf(top) === FILE_TYPE.directory);
    return copy({ source, destination: new VolumeFiles(session.volume), slot, observer });
  });
}

export function outcp(session: Session, [from, to]: string[], { recursive }: Flags): Promise<void> {
  if (to === '-' && session.options.alone) return cat(session, [from]);
  return observing(session, from, (observer) => {
    const host = new Host(session.image, observer);
    const files = new VolumeFiles(session.volume);
    const { number } = recursive
      ? session.find(from, 'FILE NOT FOUND', false)
      : fileAt(session, from, '; use -r');
    const slot = slotOnHost(from, to, session.volume.inode(number).isDirectory);
    if (!slot) return host.pour(bytesOf(to), observed(fileAt(session, from), observer));
    return copyTree(files, number, from, { destination: host, slot, observer });
  });
}

export function cp(session: Session, [from, to]: string[], { recursive }: Flags): Promise<void> {
  const { volume } = session;
  const files = new VolumeFiles(volume);
  const { number, isDirectory } = session.find(from, 'FILE NOT FOUND', !recursive);
  const slot = slotInVolume(session, from, to, isDirectory);
  if (files.status(slot)?.number === number)
    throw new Failure('INVALID ARGUMENT', `${from} would be copied onto itself`);
  const lineage = (directory: number) =>
    textOf(joinPath(pathOfDirectory(volume, directory), DOT)).slice(0, -1);
  if (isDirectory && lineage(slot.directory).startsWith(lineage(number))) {
    throw new Failure('INVALID ARGUMENT', `${from} cannot be copied into itself`);
  }
  return observing(session, from, (observer) =>
    copyTree(files, number, from, { destination: files, slot, observer }),
  );
}

export function xcp(session: Session, [head, tail, to]: string[]): Promise<void> {
  const [first, second] = [fileAt(session, head), fileAt(session, tail)];
  const slot = slotInVolume(session, head, to, false);
  const now = session.volume.now();
  async function* chunks(): AsyncGenerator<Chunk> {
    yield* first.chunks();
    for await (const { position, data } of second.chunks()) yield { position: first.size + position, data };
  }
  const joined = { ...first, size: first.size + second.size, atime: now, mtime: now, chunks };
  const destination = new VolumeFiles(session.volume);
  return observing(session, to, (observer) => copy({ source: () => [joined], destination, slot, observer }));
}

export function add(session: Session, [to, from]: string[]): Promise<void> {
  const [{ number }, addition] = [session.find(to), fileAt(session, from)];
  const files = new VolumeFiles(session.volume);
  return observing(session, from, (observer) => files.append(number, observed(addition, observer)));
}
