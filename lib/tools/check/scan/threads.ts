/**
 * Shares a scan among threads. Each takes its next step from a shared counter, so the calling thread
 * starts at once, and waits only for steps that another has begun. The results lie in shared memory.
 *
 * Every thread compiles for itself the code that it runs, and on all but the largest volumes that costs
 * as much as the work. So the helpers sift and the caller examines. They join in only if much is left.
 */
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Device } from '../../../device/device.js';
import { Census } from './census.js';
import { cutTables, Scanner, type Piece } from './scan.js';
import type { Subject } from '../subject.js';

/** Fewer inodes than this are scanned before another thread has got up to speed. */
const INODES_PER_THREAD = 50_000;
/** How long a helper watches the caller's pace, and how many milliseconds of work make it join in. */
const [PACE_MILLISECONDS, WORTH_JOINING] = [40, 400];
/** A thread that is killed, as for lack of memory, cannot say so. After this long without a step it counts as lost. */
const PATIENCE_MILLISECONDS = 10_000;
/** The shared counters. From `SIFTED` on there is a flag for each piece. */
const [NEXT_TO_SIFT, NEXT_TO_EXAMINE, FINISHED, FAILED, SIFTED] = [0, 1, 2, 3, 4];

export interface ScanOptions {
  /** The most threads to scan with. By default, as many as there are processors and gain. */
  readonly jobs?: number;
  readonly progress?: (done: number, total: number) => void;
}

/** All that another thread needs to see the same volume. */
export interface Assignment {
  readonly host: NonNullable<Device['host']>;
  readonly superblock: Uint8Array;
  readonly descriptors: Uint8Array;
  readonly metadata: SharedArrayBuffer;
  readonly orphans: Set<number>;
  readonly census: SharedArrayBuffer[];
  readonly counters: Int32Array;
}

/** One thread's part in a scan. */
export class SharedScan {
  constructor(
    private readonly scanner: Scanner,
    private readonly pieces: Piece[],
    private readonly counters: Int32Array,
    private readonly patience = PATIENCE_MILLISECONDS,
  ) {}

  /** The caller's part. Returns when no step is left to take. */
  lead(afterEach: () => void): void {
    const isNextSifted = () => this.counters[SIFTED + this.examined] === 1;
    while (isNextSifted() ? this.examine() : this.sift() || this.examine()) afterEach();
  }

  help(): void {
    while (this.sift());
    const before = this.examined;
    Atomics.wait(this.counters, FAILED, 0, PACE_MILLISECONDS);
    const now = this.examined;
    const millisecondsLeft = (PACE_MILLISECONDS * (this.pieces.length - now)) / (now - before);
    if (millisecondsLeft > WORTH_JOINING) while (this.examine());
  }

  /** Lets no further step begin, and waits for those that have. */
  stop(): void {
    const { counters, pieces } = this;
    const close = (counter: number) =>
      Math.min(Atomics.exchange(counters, counter, pieces.length), pieces.length);
    const begun = close(NEXT_TO_EXAMINE) + close(NEXT_TO_SIFT);
    this.waitUntil(FINISHED, begun);
  }

  /** Whether a step was left undone, which makes the census worthless. */
  get hasFailed(): boolean {
    return Atomics.load(this.counters, FAILED) > 0;
  }

  private waitUntil(counter: number, least: number): void {
    const { counters } = this;
    for (let value; (value = Atomics.load(counters, counter)) < least;) {
      if (Atomics.wait(counters, counter, value, this.patience) === 'timed-out') return this.raise(FAILED);
    }
  }

  private get examined(): number {
    return Atomics.load(this.counters, NEXT_TO_EXAMINE);
  }

  private sift(): boolean {
    return this.take(NEXT_TO_SIFT, (index) => this.scanner.sift(this.pieces[index]));
  }

  private examine(): boolean {
    return this.take(NEXT_TO_EXAMINE, (index) => {
      this.waitUntil(SIFTED + index, 1);
      this.scanner.examineRest(this.pieces[index]);
    });
  }

  /** Returns false if there was no step to take. */
  private take(counter: number, step: (index: number) => void): boolean {
    if (this.hasFailed) return false;
    const index = Atomics.add(this.counters, counter, 1);
    if (index >= this.pieces.length) return false;
    try {
      step(index);
    } catch (error) {
      this.raise(FAILED);
      throw error;
    } finally {
      if (counter === NEXT_TO_SIFT) this.raise(SIFTED + index);
      this.raise(FINISHED);
    }
    return true;
  }

  private raise(counter: number): void {
    Atomics.add(this.counters, counter, 1);
    Atomics.notify(this.counters, counter);
  }
}

/** Other threads read `host` directly, so they can help only while the draft is empty. */
export function takeCensus(subject: Subject, host: Device['host'], options: ScanOptions): Census {
  const { jobs = availableParallelism(), progress } = options;
  const pieces = cutTables(subject);
  const census = new Census(subject.geometry);
  const counters = new Int32Array(
    new SharedArrayBuffer((SIFTED + pieces.length) * Int32Array.BYTES_PER_ELEMENT),
  );
  const scan = new SharedScan(new Scanner(subject, census, host), pieces, counters);
  const inodes = pieces.reduce((sum, { count }) => sum + count, 0);
  const threads = Math.min(jobs, Math.floor(inodes / INODES_PER_THREAD));
  for (let thread = 1; host && subject.draft.version === 0 && thread < threads; thread++) {
    const { superblock, descriptors, metadata, orphans } = subject;
    startHelper({
      host,
      superblock: superblock.bytes,
      descriptors,
      metadata: metadata.memory,
      orphans,
      census: census.memory,
      counters,
    });
  }

  try {
    scan.lead(() => progress?.(counters[FINISHED], 2 * pieces.length));
  } finally {
    scan.stop(); // Even after a failure no helper may still be reading when the caller closes the device.
  }
  // Whatever stopped a helper will stop this thread too, where it can be reported.
  if (scan.hasFailed) return takeCensus(subject, undefined, options);

  for (const block of census.attributeOwners().keys()) census.claim(block);
  census.claimed.addAll(subject.metadata);
  return census;
}

function startHelper(workerData: Assignment): void {
  try {
    const helper = new Worker(new URL('./scan-worker.js', import.meta.url), { workerData, execArgv: [] });
    helper.on('error', () => {}); // The counters tell whether that left anything undone.
    helper.unref();
  } catch {
    // The host allows no more threads. The caller takes the steps that no helper does.
  }
}
