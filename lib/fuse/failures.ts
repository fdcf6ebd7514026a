/** What becomes of an operation that fails: an errno for the kernel, and a warning where that says too little. */
import type { Transactions } from '../core/transactions.js';
import { debugLog } from '../debug.js';
import { CorruptionError, ERRNO, InodefsError } from '../errors.js';

const debug = debugLog('fuse');

export class Failures {
  /** Why something that a program had stored was not saved. */
  loss: string | undefined;
  private lastWarning = '';

  constructor(
    private readonly transactions: Transactions,
    private readonly warn: (message: string) => void,
  ) {}

  /** The number is positive. */
  errno(error: unknown): number {
    this.transactions.note(error);
    if (!(error instanceof InodefsError)) {
      this.report(`internal error: ${error instanceof Error ? error.stack : String(error)}`);
      return ERRNO.EIO;
    }
    if (error instanceof CorruptionError || error.code === 'EIO') this.report(error.message);
    debug?.('%s: %s', error.code, error.message);
    return ERRNO[error.code];
  }

  noteLoss(cause: string): void {
    this.report((this.loss = `stores through a mapping were not saved: ${cause}`));
  }

  report(message: string): void {
    if (message !== this.lastWarning) this.warn(message);
    this.lastWarning = message;
  }
}
