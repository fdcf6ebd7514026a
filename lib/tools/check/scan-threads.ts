/**
 * Shares a scan among threads. Each takes the next piece from a shared counter, so the calling thread
 * starts at once, and waits only for pieces that another has begun. The results lie in shared memory.
 */
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Device } from '../../device/device.js';
import { Census } from './census.js';
import { cutTables, Scanner, type Piece } from './scan.js';
import type { Subject } from './subject.js';

/** Fewer inodes than this are scanned before another thread has got up to speed. */
const INODES_PER_THREAD = 50_000;
const [TAKEN, FINISHED, FAILED] = [0, 1, 2];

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

/** Scans pieces until none is left to take. */
export function scanPieces(
  subject: Subject,
  census: Census,
  counters: Int32Array,
  pieces: Piece[],
  afterEach?: () => void,
): void {
  const scanner = new Scanner(subject, census);
  for (let next; (next = Atomics.add(counters, TAKEN, 1)) < pieces.length;) {
    try {
      scanner.scan(pieces[next]);
    } catch (error) {
      Atomics.store(counters, FAILED, 1);
      throw error;
    } finally {
      Atomics.add(counters, FINISHED, 1);
      Atomics.notify(counters, FINISHED);
    }
    afterEach?.();
  }
}

/** Other threads read `host` directly, so they can help only while the draft is empty. */
export function takeCensus(subject: Subject, host: Device['host'], options: ScanOptions): Census {
  const { jobs = availableParallelism(), progress } = options;
  const pieces = cutTables(subject);
  const census = new Census(subject.geometry);
  const counters = new Int32Array(new SharedArrayBuffer(3 * Int32Array.BYTES_PER_ELEMENT));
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
    scanPieces(subject, census, counters, pieces, () => progress?.(counters[FINISHED], pieces.length));
  } finally {
    // Even after a failure no helper may still be reading when the caller closes the device.
    const begun = Math.min(Atomics.exchange(counters, TAKEN, pieces.length), pieces.length);
    for (let finished; (finished = Atomics.load(counters, FINISHED)) < begun;)
      Atomics.wait(counters, FINISHED, finished);
  }
  // Whatever stopped a helper will stop this thread too, where it can be reported.
  if (counters[FAILED]) return takeCensus(subject, undefined, options);

  for (const block of census.attributeOwners().keys()) census.claim(block);
  census.claimed.addAll(subject.metadata);
  return census;
}

function startHelper(workerData: Assignment): void {
  const helper = new Worker(new URL('./scan-worker.js', import.meta.url), { workerData, execArgv: [] });
  helper.on('error', () => {}); // The counters tell whether that left anything undone.
  helper.unref();
}
