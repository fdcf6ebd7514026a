/**
 * Reading many small files is mostly system calls, so a second thread shares it. The work comes in
 * batches, each of which fills one buffer. Whichever thread claims a batch first reads it, and one that
 * fails on the helper is read again by the builder, so nothing depends on the helper but speed.
 */
import { startOptionalWorker } from '../../../device/optional-worker.js';
import { HostReader } from './host-reader.js';

const STATE = { waiting: 0, claimed: 1, done: 2, failed: 3 };

export interface Batch {
  /** In shared memory. */
  readonly bytes: Uint8Array;
  readonly paths: string[];
  /** For each path: the file's size, and the start and end of its room in `bytes`. */
  readonly numbers: number[];
  state?: Int32Array;
}

export class ReadAhead {
  private readonly worker = startOptionalWorker(new URL('./read-ahead-worker.js', import.meta.url));

  offer(batch: Batch): void {
    batch.state = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
    this.worker?.postMessage(batch);
  }

  stop(): void {
    void this.worker?.terminate();
  }
}

/** Returns once the batch has been read, whether or not it was offered. */
export function finishBatch(batch: Batch): void {
  const { state } = batch;
  if (state && !claim(state)) {
    Atomics.wait(state, 0, STATE.claimed);
    if (Atomics.load(state, 0) === STATE.done) return;
  }
  read(batch);
}

const claim = (state: Int32Array): boolean =>
  Atomics.compareExchange(state, 0, STATE.waiting, STATE.claimed) === STATE.waiting;

function read({ bytes, paths, numbers }: Batch): void {
  const buffer = Buffer.from(bytes.buffer);
  paths.forEach((path, index) => {
    const reader = new HostReader(path, numbers[3 * index]);
    try {
      reader.read(buffer.subarray(numbers[3 * index + 1], numbers[3 * index + 2]), 0);
    } finally {
      reader.close();
    }
  });
}

export function help(batch: Required<Batch>): void {
  if (!claim(batch.state)) return;
  try {
    read(batch);
    Atomics.store(batch.state, 0, STATE.done);
  } catch {
    Atomics.store(batch.state, 0, STATE.failed);
  }
  Atomics.notify(batch.state, 0);
}
