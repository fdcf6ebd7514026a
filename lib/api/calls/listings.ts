/** The calls that list directories. `readdir` sorts by bytes, as Node does; `opendir` does not sort. */
import { isUtf8 } from 'node:buffer';
import { joinPath, resolvePath } from '../../core/paths/paths.js';
import { ACCESS, assertAccess } from '../../core/paths/permissions.js';
import type { Volume } from '../../core/volume/volume.js';
import { directoryEntries, walk } from '../../core/paths/walk.js';
import { InodefsError } from '../../errors.js';
import {
  booleanArgument,
  decode,
  encodingArgument,
  optionsArgument,
  pathArgument,
  type Encoding,
} from '../arguments.js';
import { withCode } from '../errors.js';
import type { Session, Steps } from '../session.js';
import { Dirent } from './stats.js';

interface Listed {
  /** From the directory that is being listed. */
  readonly path: Buffer;
  readonly name: Buffer;
  readonly type: number;
}

export function listingCalls(session: Session) {
  const { volume } = session;

  async function readdir(given: unknown, settings?: unknown): Promise<(Buffer | string | Dirent)[]> {
    const [path, options] = [pathArgument(given), optionsArgument(settings)];
    const encoding = encodingArgument(options.encoding, 'utf8');
    const recursive = booleanArgument(options.recursive, 'recursive');
    const entries = await session.run({ syscall: 'scandir', path }, () =>
      collect(list(volume, readableDirectory(volume, path), recursive)),
    );
    return entries
      .sort((left, right) => left.path.compare(right.path))
      .map((entry) =>
        options.withFileTypes ? toDirent(path, entry, encoding) : decode(entry.path, encoding),
      );
  }

  async function opendir(given: unknown, settings?: unknown): Promise<Directory> {
    const [path, options] = [pathArgument(given), optionsArgument(settings)];
    const encoding = encodingArgument(options.encoding, 'utf8');
    const recursive = booleanArgument(options.recursive, 'recursive');
    return session.run({ syscall: 'opendir', path }, function* () {
      const number = readableDirectory(volume, path);
      // One directory may change while it is being listed, but a whole tree may not.
      const entries = recursive
        ? (yield* collect(list(volume, number, true))).values()
        : list(volume, number, false);
      volume.orphans.retain(number);
      return new Directory(session, path, number, () => {
        const next = entries.next();
        return next.done ? null : toDirent(path, next.value, encoding);
      });
    });
  }

  return { readdir, opendir };
}

class Directory {
  readonly path: string;
  readonly #session: Session;
  readonly #number: number;
  readonly #next: () => Dirent | null;
  #closed = false;

  constructor(session: Session, path: Buffer, number: number, next: () => Dirent | null) {
    this.path = path.toString();
    this.#session = session;
    this.#number = number;
    this.#next = next;
  }

  async read(): Promise<Dirent | null> {
    this.#assertOpen();
    return this.#session.run({ syscall: 'readdir' }, this.#next);
  }

  async close(): Promise<void> {
    this.#assertOpen();
    this.#closed = true;
    const session = this.#session;
    if (session.isOpen)
      await session.run({ syscall: 'closedir' }, () => session.volume.orphans.release(this.#number));
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Dirent, void> {
    try {
      for (let entry; (entry = await this.read());) yield entry;
    } finally {
      await this[Symbol.asyncDispose]();
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.#closed) await this.close();
  }

  #assertOpen(): void {
    if (this.#closed) throw withCode(new Error('Directory handle was closed'), 'ERR_DIR_CLOSED');
  }
}

function readableDirectory(volume: Volume, path: Buffer): number {
  const inode = resolvePath(volume, path);
  if (!inode.isDirectory) throw new InodefsError('ENOTDIR', 'it is not a directory');
  assertAccess(volume, inode, ACCESS.read);
  return inode.number;
}

function* list(volume: Volume, number: number, recursive: boolean): Generator<Listed, void> {
  if (recursive) {
    for (const entry of walk(volume, number))
      yield { path: entry.path(), name: entry.name, type: entry.inode.type };
    return;
  }
  for (const { name, inode, type } of directoryEntries(volume, number)) {
    yield { path: name, name, type: type || volume.inode(inode).type };
  }
}

function* collect(entries: Iterable<Listed>): Steps<Listed[]> {
  const all: Listed[] = [];
  for (const entry of entries) yield void all.push(entry);
  return all;
}

function toDirent(top: Buffer, { path, name, type }: Listed, encoding: Encoding): Dirent {
  const parent = joinPath(top, path.subarray(0, Math.max(0, path.length - name.length - 1)));
  return new Dirent(
    type,
    decode(name, encoding),
    isUtf8(parent) || encoding !== 'buffer' ? parent.toString() : parent,
  );
}
