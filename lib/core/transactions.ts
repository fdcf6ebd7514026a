/**
 * The bracket around every change: all of it stays, or none. Transactions gather in the cache until
 * a commit puts them on the disk. After corruption or a device failure no more are accepted.
 */
import type { BlockCache } from '../cache/block-cache.js';
import { CorruptionError, DeviceError, InodefsError } from '../errors.js';

/** What the layers above do at a transaction's edges. */
export interface TransactionHooks {
  begin(): void;
  /** The last part of the transaction. It may still refuse it. */
  complete(): void;
  /** Follows success and failure alike. */
  end(): void;
  /** Follows the undoing of a failed attempt. Returns whether another may succeed now. */
  cure(error: unknown, attempt: number): boolean;
  warn(message: string): void;
}

export class Transactions {
  readOnly = true;
  isOpen = false;
  /** The corruption or device failure that ended writing. */
  failure: Error | undefined;
  private readonly undoSteps: (() => void)[] = [];
  private readonly followUps: (() => void)[] = [];

  constructor(
    private readonly name: string,
    private readonly cache: BlockCache,
    private readonly hooks: TransactionHooks,
  ) {}

  /** A nested call joins the outer one. `operation` may run again after a failure that can be cured. */
  run<T>(operation: () => T): T {
    if (this.isOpen) return operation();
    if (this.readOnly) throw new InodefsError('EROFS', `${this.name} is read-only`);
    this.hooks.begin();
    let result: T;
    for (let attempt = 1; ; attempt++) {
      try {
        result = this.atomically(operation, true);
        break;
      } catch (error) {
        if (!this.hooks.cure(error, attempt)) throw error;
      }
    }
    if (this.followUps.length > 0) for (const work of this.followUps.splice(0)) work();
    return result;
  }

  /** The all-or-nothing part of `run`. Without `completes`, it is for the committer's own changes. */
  atomically<T>(operation: () => T, completes = false): T {
    const { length } = this.followUps;
    this.isOpen = true;
    try {
      return this.cache.transact(() => {
        const result = operation();
        if (completes) this.hooks.complete();
        return result;
      });
    } catch (error) {
      for (let undo; (undo = this.undoSteps.pop());) undo();
      this.followUps.length = length;
      throw this.note(error);
    } finally {
      while (this.undoSteps.length > 0) this.undoSteps.pop();
      this.isOpen = false;
      this.hooks.end();
    }
  }

  /** Brackets an operation that only reads, so that a failure stops further writes. */
  inspect<T>(operation: () => T): T {
    try {
      return operation();
    } catch (error) {
      throw this.note(error);
    }
  }

  /** Registers how to undo a change that the open transaction made outside blocks and inodes. */
  onRollback(undo: () => void): void {
    this.undoSteps.push(undo);
  }

  /** Runs `work`, which may take many transactions, once the open one has succeeded. */
  afterwards(work: () => void): void {
    this.followUps.push(work);
  }

  /** Returns `error`, having ended writing if it is of that kind. */
  note(error: unknown): unknown {
    if (!this.failure && (error instanceof CorruptionError || error instanceof DeviceError)) {
      this.failure = error;
      if (!this.readOnly) this.hooks.warn(`${this.name} is now read-only: ${error.message}`);
      this.readOnly = true;
    }
    return error;
  }
}
