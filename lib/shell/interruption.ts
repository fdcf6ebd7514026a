/**
 * Lets a command be called off between two steps, never within one. The core is synchronous, so a
 * long command must `pause` now and then: that is also when signals and the write-back timer are heard.
 */
import { setImmediate } from 'node:timers/promises';
import { Failure } from './failure.js';
import { Output } from './output.js';

const BUSY_MILLISECONDS = 20;

export class Interruption {
  readonly output = new Output((error) => this.end(error));
  /** Why the session must end: a signal, or a failure of its output. */
  ending: NodeJS.Signals | Error | undefined;
  interrupted = false;
  private readonly waiters = new Set<() => void>();
  private lastPause = 0;

  /** Calls off the command that is running. */
  interrupt(): void {
    this.interrupted = true;
    for (const wake of this.waiters) wake();
  }

  end(cause: NodeJS.Signals | Error): void {
    this.ending ??= cause;
    this.interrupt();
  }

  /** Before the next command. */
  resume(): void {
    this.interrupted = this.ending !== undefined;
  }

  async pause(): Promise<void> {
    if (this.output.backlogged) await this.wait(this.output.drained());
    if (performance.now() - this.lastPause > BUSY_MILLISECONDS) {
      await setImmediate();
      this.lastPause = performance.now();
    }
    if (this.interrupted) throw this.failure();
  }

  wait<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const wake = () => reject(this.failure());
      this.waiters.add(wake);
      work
        .then(resolve, reject)
        .finally(() => this.waiters.delete(wake))
        .catch(reject);
      if (this.interrupted) wake();
    });
  }

  private failure(): Failure {
    return new Failure('INTERRUPTED', 'the command was interrupted');
  }
}
