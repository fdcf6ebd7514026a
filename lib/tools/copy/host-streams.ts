/**
 * The host's pipes and devices, which can keep a copy waiting for ever. They are opened so that no call
 * blocks: one that did could not be called off, and would keep the process from ending.
 */
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { hasCode } from '../../errors.js';
import { CHUNK_SIZE, type Chunk, type CopyObserver } from './copy.js';

const { O_RDONLY, O_WRONLY, O_NONBLOCK } = fs.constants;
const RETRY_MILLISECONDS = 10;

type Waiter = Pick<CopyObserver, 'wait' | 'pause'>;

/** Repeats `attempt` for as long as it fails with `code`. */
async function patiently<T>(observer: Waiter, code: string, attempt: () => T): Promise<T> {
  for (;;) {
    try {
      return attempt();
    } catch (error) {
      if (!hasCode(error, code)) throw error;
    }
    await observer.wait(delay(RETRY_MILLISECONDS));
  }
}

/** Each call moves some bytes. A read gives none only at the end. */
interface Stream {
  read(): Promise<Buffer>;
  write(data: Buffer): Promise<number>;
  close(): void;
}

async function openStream(path: Buffer, access: number, observer: Waiter): Promise<Stream> {
  const open = () => fs.openSync(path, access | O_NONBLOCK);
  if (!fs.statSync(path).isFIFO()) return deviceStream(open(), observer);
  // A pipe cannot be opened for writing until it has a reader.
  return pipeStream(await patiently(observer, 'ENXIO', open), access === O_RDONLY, observer);
}

function deviceStream(descriptor: number, observer: Waiter): Stream {
  const buffer = Buffer.allocUnsafe(CHUNK_SIZE);
  return {
    read: () => patiently(observer, 'EAGAIN', () => buffer.subarray(0, fs.readSync(descriptor, buffer))),
    write: (data) => patiently(observer, 'EAGAIN', () => fs.writeSync(descriptor, data)),
    close: () => fs.closeSync(descriptor),
  };
}

/** Only the event loop can tell a pipe whose writer has gone from one whose writer has yet to come. */
async function pipeStream(fd: number, readable: boolean, observer: Waiter): Promise<Stream> {
  const { Socket } = await import('node:net'); // Few commands need it, and all would wait for it.
  const pipe = new Socket({ fd, readable, writable: !readable }).on('error', () => {}); // The calls fail too.
  const arrivals: AsyncIterator<Buffer, undefined> = pipe[Symbol.asyncIterator]();
  const write = promisify<Buffer, void>(pipe.write.bind(pipe));
  return {
    read: async () => (await observer.wait(arrivals.next())).value ?? Buffer.alloc(0),
    write: (data) => observer.wait(write(data).then(() => data.length)),
    close: () => pipe.destroy(),
  };
}

export async function* streamChunks(path: Buffer, observer: Waiter): AsyncGenerator<Chunk> {
  const stream = await openStream(path, O_RDONLY, observer);
  try {
    for (let position = 0, data; (data = await stream.read()).length > 0; position += data.length)
      yield { position, data };
  } finally {
    stream.close();
  }
}

/** A stream has no holes, so they are written as zeros. */
export async function pourChunks(path: Buffer, chunks: AsyncIterable<Chunk>, observer: Waiter) {
  const stream = await openStream(path, O_WRONLY, observer);
  const zeros = Buffer.alloc(CHUNK_SIZE);
  let done = 0;
  try {
    for await (const { position, data } of chunks) {
      while (done < position + data.length) {
        const part = done < position ? zeros.subarray(0, position - done) : data.subarray(done - position);
        done += await stream.write(part);
        await observer.pause();
      }
    }
  } finally {
    stream.close();
  }
}
