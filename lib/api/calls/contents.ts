/** The calls on what a file holds. */
import { constants } from 'node:fs';
import { regularFile } from '../../core/files/file.js';
import { unlink } from '../../core/directories/namespace.js';
import { seek } from '../../core/files/sparse.js';
import type { Volume } from '../../core/volume/volume.js';
import { closing } from '../../device/device.js';
import { UnsupportedError } from '../../errors.js';
import {
  booleanArgument,
  dataArgument,
  decode,
  encodingArgument,
  flagsArgument,
  integerArgument,
  modeArgument,
  optionsArgument,
  pathArgument,
  signalArgument,
} from '../arguments.js';
import { throwIfAborted } from '../errors.js';
import { FileHandle, isChunks } from './file-handle.js';
import { CHUNK_SIZE, OpenFile, placeForFile, withFile } from './open-file.js';
import type { Session, Steps } from '../session.js';
import { readStream, writeStream } from './streams.js';

const { COPYFILE_EXCL, COPYFILE_FICLONE_FORCE, O_CREAT, O_EXCL, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

export function contentCalls(session: Session) {
  const { volume } = session;

  async function open(given: unknown, flagWord?: unknown, permissions?: unknown): Promise<FileHandle> {
    const [path, flags, mode] = [
      pathArgument(given),
      flagsArgument(flagWord ?? 'r'),
      modeArgument(permissions ?? 0o666),
    ];
    return session.run(
      { syscall: 'open', path },
      () => new FileHandle(session, new OpenFile(volume, path, flags, mode)),
    );
  }

  async function readFile(given: unknown, settings?: unknown): Promise<Buffer | string> {
    if (given instanceof FileHandle) return given.readFile(settings);
    const [path, options] = [pathArgument(given), optionsArgument(settings)];
    const [encoding, signal] = [encodingArgument(options.encoding, 'buffer'), signalArgument(options.signal)];
    const flags = flagsArgument(options.flag ?? 'r');
    throwIfAborted(signal);
    const contents = await session.run({ syscall: 'open', path }, () =>
      withFile(new OpenFile(volume, path, flags), (file) => file.readToEnd(signal)),
    );
    return decode(contents, encoding);
  }

  const writer =
    (defaultFlag: string) =>
    async (given: unknown, data: unknown, settings?: unknown): Promise<void> => {
      if (given instanceof FileHandle) return given.writeFile(data, settings);
      const [path, options] = [pathArgument(given), optionsArgument(settings)];
      const [encoding, signal] = [encodingArgument(options.encoding, 'utf8'), signalArgument(options.signal)];
      const [flags, mode] = [flagsArgument(options.flag ?? defaultFlag), modeArgument(options.mode ?? 0o666)];
      const flush = booleanArgument(options.flush, 'flush');
      throwIfAborted(signal);
      if (isChunks(data)) {
        const handle = await open(path, flags, mode);
        try {
          return await handle.writeFile(data, options);
        } finally {
          await handle.close();
        }
      }
      const bytes = dataArgument(data, encoding);
      return session.run({ syscall: 'open', path }, function* () {
        throwIfAborted(signal);
        yield* withFile(new OpenFile(volume, path, flags, mode), (file) =>
          file.write(bytes, undefined, signal),
        );
        if (flush) volume.sync();
      });
    };

  async function truncate(given: unknown, length: unknown = 0): Promise<void> {
    const [path, size] = [pathArgument(given), integerArgument(length, 'len', Number.MIN_SAFE_INTEGER)];
    return session.run({ syscall: 'open', path }, () =>
      closing(new OpenFile(volume, path, O_WRONLY), (file) => file.truncate(Math.max(0, size))),
    );
  }

  async function copyFile(source: unknown, destination: unknown, given?: unknown): Promise<void> {
    const [path, dest] = [pathArgument(source, 'src'), pathArgument(destination, 'dest')];
    const mode = integerArgument(given ?? 0, 'mode', 0, 7);
    return session.run({ syscall: 'copyfile', path, dest }, () => {
      if (mode & COPYFILE_FICLONE_FORCE) throw new UnsupportedError('ext filesystems cannot share blocks');
      const exclusive = (mode & COPYFILE_EXCL) !== 0;
      return withFile(new OpenFile(volume, path, O_RDONLY), (file) => copy(volume, file, dest, exclusive));
    });
  }

  const streamer =
    <T>(make: (...parameters: Parameters<typeof readStream>) => T) =>
    (given: unknown, options?: unknown) => {
      const path = pathArgument(given);
      return make(path.toString(), options, (flags, mode) => open(path, flags, mode));
    };

  return {
    open,
    readFile,
    writeFile: writer('w'),
    appendFile: writer('a'),
    truncate,
    copyFile,
    createReadStream: streamer(readStream),
    createWriteStream: streamer(writeStream),
  };
}

/** Holes stay holes. A copy that fails leaves no new file behind. */
function* copy(volume: Volume, source: OpenFile, path: Buffer, exclusive: boolean): Steps<void> {
  const { size, mode } = regularFile(volume, source.number);
  const place = placeForFile(volume, path, !exclusive);
  if (place.inode?.number === source.number && !exclusive) return;
  const target = new OpenFile(volume, path, O_WRONLY | O_CREAT | O_TRUNC | (exclusive ? O_EXCL : 0));
  try {
    const buffer = Buffer.allocUnsafe(Math.min(size, CHUNK_SIZE));
    for (let start, end = 0; (start = seek(volume, source.number, end, 'data')) !== undefined;) {
      end = seek(volume, source.number, start, 'hole') ?? size;
      for (let position = start; position < end; position += buffer.length) {
        const part = buffer.subarray(0, end - position);
        yield* source.read(part, position);
        yield* target.write(part, position);
      }
    }
    target.truncate(size);
    target.change({ mode });
  } catch (error) {
    if (!place.inode && !volume.readOnly) unlink(volume, place.parent, place.name);
    throw error;
  } finally {
    target.close();
  }
}
