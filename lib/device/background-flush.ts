/**
 * A thread that has the host start writing out a file's dirty pages. It is driven through shared
 * memory, because a mount's thread never returns to its event loop to collect an asynchronous call.
 * Requests that arrive while it is busy merge into one. Write errors stay for the next flush to report.
 */
import { startOptionalWorker } from './optional-worker.js';

/** The words of the shared array, each 0 or 1. */
export const SIGNAL = { requested: 0, busy: 1, stopped: 2 } as const;

export interface FlushSettings {
  readonly descriptor: number;
  readonly signals: Int32Array;
}

export class BackgroundFlush {
  private readonly signals = new Int32Array(new SharedArrayBuffer(3 * Int32Array.BYTES_PER_ELEMENT));

  constructor(descriptor: number) {
    const workerData: FlushSettings = { descriptor, signals: this.signals };
    startOptionalWorker(new URL('./background-flush-worker.js', import.meta.url), workerData);
  }

  request(): void {
    Atomics.store(this.signals, SIGNAL.requested, 1);
    Atomics.notify(this.signals, SIGNAL.requested);
  }

  /** Returns once the thread is done with the descriptor: a call in progress would keep its lock alive. */
  stop(): void {
    Atomics.store(this.signals, SIGNAL.stopped, 1);
    this.request();
    Atomics.wait(this.signals, SIGNAL.busy, 1);
  }
}
