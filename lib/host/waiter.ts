/** Waits for a descriptor that Node's event loop cannot watch, on a thread of its pool. */
import fs from 'node:fs';
import { demandSystemCall } from './system-calls.js';

export const POLL = { readable: 1, changed: 2 } as const;
const FOREVER = -1;
const CLOSE_ON_EXEC = 0o2000000;

export class Waiter {
  /** An eventfd, which stays readable once it has been written. */
  private readonly cancellation: number;
  private readonly poll = demandSystemCall('poll');
  private readonly requests: Int32Array;

  constructor(descriptor: number, event: number) {
    this.cancellation = demandSystemCall('eventfd')(0, CLOSE_ON_EXEC);
    this.requests = Int32Array.of(descriptor, event, this.cancellation, POLL.readable);
    process.once('exit', () => this.cancel()); // Node waits for its pool, even after a crash.
  }

  /** May resolve early. */
  wait(): Promise<unknown> {
    return this.poll.onAnotherThread(this.requests, 2, FOREVER);
  }

  /** Waits on this thread, and returns whether the event came. */
  block(milliseconds: number): boolean {
    return this.poll(this.requests, 1, milliseconds) > 0;
  }

  /** Ends the current `wait`, and every later one, at once. */
  cancel(): void {
    fs.writeSync(this.cancellation, BigUint64Array.of(1n));
  }
}
