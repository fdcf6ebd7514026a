/**
 * Gathers file data that is bound for neighbouring blocks into large writes. The small files of a
 * directory source are only noted at first, so that they can be read while the builder goes on.
 */
import type { Device } from '../../../device/device.js';
import { FileList } from '../host/batches.js';
import { HostContents } from '../host/contents.js';
import type { Helper } from '../host/helper.js';
import type { Contents } from '../../../tree.js';

export const CHUNK_SIZE = 2 ** 20;
const CHUNKS_IN_FLIGHT = 8;
/** The host is asked to start writing this often, so that the last flush has little to wait for. */
const FLUSH_INTERVAL = 16 * 2 ** 20;

interface Chunk {
  readonly position: number;
  length: number;
  readonly bytes: Buffer;
  /** What has yet to be read into it, and where. */
  readonly files: FileList;
  readonly places: number[];
}

export class DataWriter {
  bytesDone = 0;
  /** Oldest first. Only the last is still growing. */
  private readonly chunks: Chunk[] = [];
  private lastFlush = 0;

  /** Without a device, the data is read and dropped. */
  constructor(
    private readonly device: Device | undefined,
    private readonly helper: Helper,
  ) {}

  /** At most a chunk, for the caller to fill at once. It will be written at `position`. */
  roomAt(position: number, length: number): Buffer {
    const chunk = this.extend(position, length);
    return chunk.bytes.subarray(chunk.length - length, chunk.length);
  }

  /** `length` is the file's size in whole blocks, and at most a chunk. */
  copyWhole(contents: Contents, position: number, length: number): void {
    if (!(contents instanceof HostContents)) {
      const reader = contents.open();
      reader.read(this.roomAt(position, length), 0);
      return reader.close();
    }
    const { files, places, length: end } = this.extend(position, length);
    files.add(contents.directory, contents.name);
    places.push(contents.size, end - length, end);
  }

  flush(): void {
    this.offerNewest();
    while (this.chunks.length > 0) this.writeOldest();
  }

  private offerNewest(): void {
    const chunk = this.chunks.at(-1);
    if (!chunk?.files.count) return;
    const { files, bytes, places } = chunk;
    this.helper.offer({ files: String(files), bytes, places: new Int32Array(places) }, files.count);
  }

  private extend(position: number, length: number): Chunk {
    let chunk = this.chunks.at(-1);
    if (!chunk || position !== chunk.position + chunk.length || chunk.length + length > CHUNK_SIZE) {
      this.offerNewest();
      const isFull = this.chunks.length === CHUNKS_IN_FLIGHT;
      const bytes = isFull ? this.writeOldest() : Buffer.from(new SharedArrayBuffer(CHUNK_SIZE));
      this.chunks.push((chunk = { position, length: 0, bytes, files: new FileList(), places: [] }));
    }
    chunk.length += length;
    return chunk;
  }

  /** Returns its buffer, for use again. */
  private writeOldest(): Buffer {
    const { position, length, bytes, files } = this.chunks.shift()!;
    if (files.count > 0) this.helper.finishOldest();
    this.device?.write([bytes.subarray(0, length)], position);
    this.bytesDone += length;
    if (this.bytesDone - this.lastFlush >= FLUSH_INTERVAL) {
      this.lastFlush = this.bytesDone;
      this.device?.startFlush?.();
    }
    return bytes;
  }
}
