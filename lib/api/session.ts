/**
 * A volume's life in a program. Calls run one at a time, in the order they were made, so none sees
 * another half done. A long call is a generator, and the event loop gets a turn between its steps.
 * Changes are written back within a second, and when the program exits without closing.
 */
import { setImmediate } from 'node:timers/promises';
import { types } from 'node:util';
import type { Volume } from '../core/volume/volume.js';
import { InodefsError } from '../errors.js';
import { systemError, type Call } from './errors.js';
import { atExit } from './exit.js';

export type Steps<T> = Generator<void, T>;

const WRITE_BACK_MILLISECONDS = 1000;
/** How long calls may keep the event loop waiting. */
const SLICE_MILLISECONDS = 10;

export class Session {
  private queue: Promise<unknown> = Promise.resolve();
  private sliceEnd = 0;
  private timer: NodeJS.Timeout | undefined;
  private closing: Promise<void> | undefined;
  private closed = false;
  private readonly cancelExitHook: (() => void) | undefined;

  constructor(
    readonly volume: Volume,
    /** The caller holds the bytes and may save them at any moment, so each call is written through. */
    private readonly inMemory: boolean,
  ) {
    if (!inMemory && !volume.readOnly) this.cancelExitHook = atExit(() => this.closeNow());
  }

  get isOpen(): boolean {
    return !this.closing && !this.closed;
  }

  async run<T>(call: Call, work: () => Steps<T> | T): Promise<T> {
    try {
      if (!this.isOpen) throw new InodefsError('EBADF', 'the volume is closed');
      const result = this.queue.then(() => this.perform(work));
      this.queue = result.then(ignore, ignore);
      return await result;
    } catch (error) {
      throw systemError(error, call);
    }
  }

  /** Lets the calls made so far finish first. */
  close(): Promise<void> {
    return (this.closing ??= this.run({ syscall: 'close' }, () => this.closeNow()));
  }

  private async perform<T>(work: () => T | Steps<T>): Promise<T> {
    if (performance.now() > this.sliceEnd) await this.pause();
    try {
      const result = work();
      if (!types.isGeneratorObject(result)) return result;
      for (const steps: Steps<T> = result; ;) {
        const step = steps.next();
        if (step.done) return step.value;
        if (performance.now() > this.sliceEnd) await this.pause();
      }
    } finally {
      if (this.inMemory && !this.closed) this.volume.writeBack();
      this.scheduleWriteBack();
    }
  }

  private async pause(): Promise<void> {
    this.scheduleWriteBack();
    await setImmediate();
    this.sliceEnd = performance.now() + SLICE_MILLISECONDS;
  }

  private scheduleWriteBack(): void {
    if (this.timer || this.closed || !this.volume.dirty) return;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      try {
        this.volume.writeBack();
      } catch (error) {
        // The volume has warned and turned read-only, and its next sync or close fails.
        if (!(error instanceof InodefsError)) throw error;
      }
    }, WRITE_BACK_MILLISECONDS).unref();
  }

  private closeNow(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.cancelExitHook?.();
    this.volume.close();
  }
}

function ignore(): void {}
