/**
 * Gathers file data that is bound for neighbouring blocks into large writes. The small files of a
 * directory source are only noted at first, so that they can be read while the builder goes on.
 */
import { availableParallelism } from 'node:os';
import type { Device } from '../../../device/device.js';
import { type Batch, finishBatch, ReadAhead } from '../sources/read-ahead.js';
import type { Contents } from '../../../tree.js';

export const CHUNK_SIZE = 2 ** 20;
const CHUNKS_IN_FLIGHT = 8;
/** A helper thread takes about as long to start as this many files take to read. */
const FILES_BEFORE_HELP = 1000;
/** The host is asked to start writing this often, so that the last flush has little to wait for. */
const FLUSH_INTERVAL = 16 * 2 ** 20;

interface Chunk {
  readonly position: number;
  length: number;
  readonly batch: Omit<Batch, 'bytes'> & { readonly bytes: Buffer };
}

export class DataWriter {
  bytesDone = 0;
  /** Oldest first. Only the last is still growing. */
  private readonly chunks: Chunk[] = [];
  private hostFiles = 0;
  private readAhead: ReadAhead | undefined;
  private lastFlush = 0;

  /** Without a device, the data is read and dropped. */
  constructor(private readonly device: Device | undefined) {}

  /** At most a chunk, for the caller to fill at once. It will be written at `position`. */
  roomAt(position: number, length: number): Buffer {
    const chunk = this.extend(position, length);
    return chunk.batch.bytes.subarray(chunk.length - length, chunk.length);
  }

  /** `length` is the file's size in whole blocks, and at most a chunk. */
  copyWhole(contents: Contents, position: number, length: number): void {
    if (contents.hostPath === undefined) {
      const reader = contents.open();
      reader.read(this.roomAt(position, length), 0);
      return reader.close();
    }
    const { batch, length: end } = this.extend(position, length);
    batch.paths.push(contents.hostPath);
    batch.numbers.push(contents.size, end - length, end);
    if (++this.hostFiles === FILES_BEFORE_HELP && availableParallelism() > 1)
      this.readAhead = new ReadAhead();
  }

  flush(): void {
    while (this.chunks.length > 0) this.writeOldest();
  }

  close(): void {
    this.readAhead?.stop();
  }

  private extend(position: number, length: number): Chunk {
    let chunk = this.chunks.at(-1);
    if (!chunk || position !== chunk.position + chunk.length || chunk.length + length > CHUNK_SIZE) {
      if (chunk?.batch.paths.length) this.readAhead?.offer(chunk.batch);
      const isFull = this.chunks.length === CHUNKS_IN_FLIGHT;
      const bytes = isFull ? this.writeOldest() : Buffer.from(new SharedArrayBuffer(CHUNK_SIZE));
      this.chunks.push((chunk = { position, length: 0, batch: { bytes, paths: [], numbers: [] } }));
    }
    chunk.length += length;
    return chunk;
  }

  /** Returns its buffer, for use again. */
  private writeOldest(): Buffer {
    const { position, length, batch } = this.chunks.shift()!;
    finishBatch(batch);
    this.device?.write([batch.bytes.subarray(0, length)], position);
    this.bytesDone += length;
    if (this.bytesDone - this.lastFlush >= FLUSH_INTERVAL) {
      this.lastFlush = this.bytesDone;
      this.device?.startFlush?.();
    }
    return batch.bytes;
  }
}
