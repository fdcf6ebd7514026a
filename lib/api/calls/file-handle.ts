/** The counterpart of Node's FileHandle. It has no `fd`: the host knows nothing of the file. */
import type { ReadStream, WriteStream } from 'node:fs';
import { createInterface, type Interface } from 'node:readline';
import type { AttributeChanges } from '../../core/files/status.js';
import { InodefsError } from '../../errors.js';
import {
  booleanArgument,
  dataArgument,
  decode,
  encodingArgument,
  integerArgument,
  modeArgument,
  optionsArgument,
  positionArgument,
  signalArgument,
  viewArgument,
  type Options,
  idArguments,
  timeArguments,
} from '../arguments.js';
import { systemError, throwIfAborted, wrongType } from '../errors.js';
import type { OpenFile } from './open-file.js';
import type { Session, Steps } from '../session.js';
import { Stats } from './stats.js';
import { readStream, writeStream } from './streams.js';

const DEFAULT_READ_SIZE = 16_384;

export type Chunks = Iterable<unknown> | AsyncIterable<unknown>;

/** Whether `writeFile` is to take `data` piece by piece. */
export const isChunks = (data: unknown): data is Chunks =>
  typeof data === 'object' &&
  data !== null &&
  !ArrayBuffer.isView(data) &&
  (Symbol.iterator in data || Symbol.asyncIterator in data);

export class FileHandle {
  readonly #session: Session;
  readonly #file: OpenFile;
  #closing: Promise<void> | undefined;

  constructor(session: Session, file: OpenFile) {
    this.#session = session;
    this.#file = file;
  }

  async read(first?: unknown, ...rest: unknown[]): Promise<{ bytesRead: number; buffer: unknown }> {
    const named = first === undefined || (typeof first === 'object' && !ArrayBuffer.isView(first));
    const buffer = named ? (optionsArgument(first).buffer ?? Buffer.alloc(DEFAULT_READ_SIZE)) : first;
    const { part, position } = range(buffer, named ? [first] : rest);
    return { bytesRead: await this.#run('read', (file) => file.read(part, position)), buffer };
  }

  async write(buffer: unknown, ...rest: unknown[]): Promise<{ bytesWritten: number; buffer: unknown }> {
    const { part, position } =
      typeof buffer === 'string'
        ? {
            part: dataArgument(buffer, encodingArgument(rest[1], 'utf8')),
            position: positionArgument(rest[0]),
          }
        : range(buffer, rest);
    return { bytesWritten: await this.#run('write', (file) => file.write(part, position)), buffer };
  }

  async readv(buffers: unknown, position?: unknown): Promise<{ bytesRead: number; buffers: unknown }> {
    return { bytesRead: await this.#transferEach('read', buffers, position), buffers };
  }

  async writev(buffers: unknown, position?: unknown): Promise<{ bytesWritten: number; buffers: unknown }> {
    return { bytesWritten: await this.#transferEach('write', buffers, position), buffers };
  }

  async readFile(given?: unknown): Promise<Buffer | string> {
    const options = optionsArgument(given);
    const [encoding, signal] = [encodingArgument(options.encoding, 'buffer'), signalArgument(options.signal)];
    return decode(await this.#run('read', (file) => file.readToEnd(signal)), encoding);
  }

  async writeFile(data: unknown, given?: unknown): Promise<void> {
    const options = optionsArgument(given);
    const [encoding, signal] = [encodingArgument(options.encoding, 'utf8'), signalArgument(options.signal)];
    const flush = booleanArgument(options.flush, 'flush');
    const write = (chunk: unknown): Promise<number> => {
      throwIfAborted(signal);
      const bytes = dataArgument(chunk, encoding);
      return this.#run('write', (file) => file.write(bytes, undefined, signal));
    };
    // Other calls run between the chunks: their source may be a stream from this very volume.
    if (isChunks(data)) for await (const chunk of data) await write(chunk);
    else await write(data);
    if (flush) await this.sync();
  }

  appendFile(data: unknown, options?: unknown): Promise<void> {
    return this.writeFile(data, options);
  }

  async truncate(length: unknown = 0): Promise<void> {
    const size = Math.max(0, integerArgument(length, 'len', Number.MIN_SAFE_INTEGER));
    return this.#run('ftruncate', (file) => file.truncate(size));
  }

  async stat(options?: unknown): Promise<Stats> {
    const bigint = booleanArgument(optionsArgument(options).bigint, 'bigint');
    return this.#run('fstat', (file) => new Stats(this.#session.volume, file.inode, bigint));
  }

  async chmod(mode: unknown): Promise<void> {
    return this.#change('fchmod', { mode: modeArgument(mode) });
  }

  async chown(uid: unknown, gid: unknown): Promise<void> {
    return this.#change('fchown', idArguments(uid, gid));
  }

  async utimes(atime: unknown, mtime: unknown): Promise<void> {
    return this.#change('futime', timeArguments(atime, mtime));
  }

  sync(): Promise<void> {
    return this.#run('fsync', () => this.#session.volume.sync());
  }

  datasync(): Promise<void> {
    return this.sync();
  }

  createReadStream(options?: unknown): ReadStream {
    return readStream('', options, () => Promise.resolve(this));
  }

  readLines(options?: unknown): Interface {
    return createInterface({ input: this.createReadStream(options), crlfDelay: Infinity });
  }

  createWriteStream(options?: unknown): WriteStream {
    return writeStream('', options, () => Promise.resolve(this));
  }

  /** Closing the volume closes its files too. */
  close(): Promise<void> {
    return (this.#closing ??= this.#session.isOpen
      ? this.#run('close', (file) => file.close())
      : Promise.resolve());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #change(syscall: string, changes: AttributeChanges): Promise<void> {
    return this.#run(syscall, (file) => file.change(changes));
  }

  #transferEach(direction: 'read' | 'write', buffers: unknown, given: unknown): Promise<number> {
    if (!Array.isArray(buffers)) throw wrongType('buffers', 'an array', buffers);
    const parts = buffers.map((buffer) => viewArgument(buffer, 'buffers'));
    const position = positionArgument(given);
    return this.#run(direction, function* (file) {
      let done = 0;
      for (const part of parts)
        done += yield* file[direction](part, position === undefined ? undefined : position + done);
      return done;
    });
  }

  async #run<T>(syscall: string, work: (file: OpenFile) => T | Steps<T>): Promise<T> {
    if (this.#closing) throw systemError(new InodefsError('EBADF', 'the file is closed'), { syscall });
    return this.#session.run({ syscall }, () => work(this.#file));
  }
}

/** The offset, length and position come one by one, or in an object. */
function range(buffer: unknown, rest: unknown[]): { part: Buffer; position: number | undefined } {
  const view = viewArgument(buffer, 'buffer');
  const [first, length, position] = rest;
  const given: Options =
    typeof first === 'object' && first ? optionsArgument(first) : { offset: first, length, position };
  const start = integerArgument(given.offset ?? 0, 'offset', 0, view.length);
  const count = integerArgument(given.length ?? view.length - start, 'length', 0, view.length - start);
  return { part: view.subarray(start, start + count), position: positionArgument(given.position) };
}
