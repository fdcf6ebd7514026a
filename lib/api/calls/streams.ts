/**
 * Node's own file streams, with our calls beneath them. Back-pressure, ranges, events and options
 * are therefore exactly Node's.
 */
import { createReadStream, createWriteStream, type ReadStream, type WriteStream } from 'node:fs';
import { callbackify } from 'node:util';
import { optionsArgument } from '../arguments.js';
import { wrongValue } from '../errors.js';
import type { FileHandle } from './file-handle.js';

type Opener = (flags: unknown, mode: unknown) => Promise<FileHandle>;

/** A stream wants a descriptor. This one names no file of the host, should it ever get there. */
const NO_DESCRIPTOR = -1;

export const readStream = (path: string, options: unknown, open: Opener): ReadStream =>
  createReadStream(path, streamOptions(options, open));

export const writeStream = (path: string, options: unknown, open: Opener): WriteStream =>
  createWriteStream(path, streamOptions(options, open));

function streamOptions(given: unknown, open: Opener): object {
  const options = optionsArgument(given);
  for (const name of ['fd', 'fs']) {
    if (options[name] != null) throw wrongValue(name, 'left out on a volume', options[name]);
  }
  let handle: FileHandle;
  const fs = {
    open: callbackify(async (_path: unknown, flags: unknown, mode: unknown) => {
      handle = await open(flags, mode);
      return NO_DESCRIPTOR;
    }),
    read(_: number, buffer: Buffer, offset: number, length: number, position: unknown, done: Done) {
      callbackify(() => handle.read(buffer, offset, length, position))((error, result) =>
        done(error, result?.bytesRead, buffer),
      );
    },
    write: callbackify(
      async (_: number, buffer: Buffer, offset: number, length: number, position: unknown) => {
        return (await handle.write(buffer, offset, length, position)).bytesWritten;
      },
    ),
    writev: callbackify(async (_: number, buffers: Buffer[], position: unknown) => {
      return (await handle.writev([Buffer.concat(buffers)], position)).bytesWritten;
    }),
    fsync: (_: number, done: Done) => callbackify(() => handle.sync())(done),
    close: (_: number, done: Done) => callbackify(() => handle.close())(done),
  };
  return { ...options, fs };
}

type Done = (error: Error | null, ...results: unknown[]) => void;
