/**
 * Listing and reading many small files is mostly system calls, so a second thread shares it. Whichever
 * thread claims a batch first does it, and one that fails is done again when its turn comes, so nothing
 * depends on the helper but speed.
 */
import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { startOptionalWorker } from '../../../device/optional-worker.js';
import { type Batch, runBatch } from './batches.js';

const STATE = { waiting: 0, claimed: 1, done: 2, failed: 3 };
/** A thread takes about as long to start as this many files take to list and read. */
const FILES_BEFORE_HELP = 1000;

export interface Offer {
  readonly batch: Batch;
  readonly state: Int32Array;
}

export class Helper {
  private worker: Worker | undefined;
  private files = 0;
  /** Oldest first. */
  private readonly offers: Offer[] = [];

  offer(batch: Batch, files: number): void {
    const wasFew = this.files < FILES_BEFORE_HELP;
    if ((this.files += files) >= FILES_BEFORE_HELP && wasFew && availableParallelism() > 1)
      this.worker = startOptionalWorker(new URL('./helper-worker.js', import.meta.url));
    const offer = { batch, state: new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT)) };
    this.offers.push(offer);
    this.worker?.postMessage(offer);
  }

  /** Returns once the oldest batch is done. Rather than wait for it, this thread takes on the newest. */
  finishOldest(): void {
    const { batch, state } = this.offers.shift()!;
    if (claim(state)) return runBatch(batch);
    for (let at = this.offers.length - 1; at >= 0 && Atomics.load(state, 0) === STATE.claimed; at--) {
      attempt(this.offers[at]);
    }
    Atomics.wait(state, 0, STATE.claimed);
    if (Atomics.load(state, 0) !== STATE.done) runBatch(batch);
  }

  /** The thread is never ended by force, since it may hold descriptors that Node does not know. */
  stop(): void {
    const begun = this.offers.splice(0).filter(({ state }) => !claim(state));
    for (const { state } of begun) Atomics.wait(state, 0, STATE.claimed);
    this.worker?.postMessage(undefined);
  }
}

const claim = (state: Int32Array): boolean =>
  Atomics.compareExchange(state, 0, STATE.waiting, STATE.claimed) === STATE.waiting;

export function attempt({ batch, state }: Offer): void {
  if (!claim(state)) return;
  try {
    runBatch(batch);
    Atomics.store(state, 0, STATE.done);
  } catch {
    Atomics.store(state, 0, STATE.failed);
  }
  Atomics.notify(state, 0);
}
