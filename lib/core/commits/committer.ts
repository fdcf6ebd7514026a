/**
 * Puts a volume's changes on the disk, in an order that survives a crash.
 *
 * File data is written in place at once. A commit flushes it, then logs the changed metadata in the
 * journal. A checkpoint writes that metadata to its own place and frees the log. A checkpoint always
 * follows a commit directly, so the cache holds nothing uncommitted then, and needs no second copy
 * of any block. Without a journal, a commit writes in place and the volume is marked not clean.
 *
 * Once a write or a flush has failed, nobody knows what the disk holds, so nothing more is written.
 */
import { debugLog } from '../../debug.js';
import { totalLength } from '../../device/device.js';
import { DeviceError, InodefsError } from '../../errors.js';
import type { Journal } from '../../journal/journal.js';
import { STATE, SUPERBLOCK_OFFSET } from '../../layout/superblock.js';
import type { Store } from '../files/store.js';
import { readSuperblock } from './admission.js';

const debug = debugLog('core');

/** The commit's own change: the superblock. */
const CLOSING_BLOCKS = 1;
/** After this much file data the device starts to write it out, so that the commit has less to wait for. */
const EARLY_FLUSH_BYTES = 16 * 2 ** 20;

export interface Committing extends Store {
  readonly committer: Committer;
  readonly options: { readonly discard?: boolean };
  sync(): void;
  writeBack(): void;
}

export class Committer {
  journal: Journal | undefined;
  superblockChanged = false;
  /** In milliseconds since 1970; 0 before the first. */
  lastCommit = 0;
  /** Inode numbers and what to write for each once the changes so far are durable. The same commit flushes it. */
  readonly afterCommit = new Map<number, () => void>();
  private started = false;
  private wasClean = false;
  private inUse = false;
  private uncommitted = false;
  /** What the next commit will take of the log. */
  private logSpace = 0;
  private unflushedData = false;
  private bytesAwaitingFlush = 0;
  private writeFailure: Error | undefined;

  constructor(private readonly volume: Committing) {}

  get dirty(): boolean {
    return !this.writeFailure && (this.uncommitted || this.unflushedData || this.volume.cache.dirtyCount > 0);
  }

  /** Called once, if the volume is open for writing. Writes nothing yet. */
  start(): void {
    this.started = true;
    this.inUse = this.volume.superblock.has('needs_recovery');
    this.wasClean = (this.volume.superblock.state & STATE.clean) !== 0;
  }

  /** Tells the next reader of the disk to expect a crash. The first commit does it, if nobody has. */
  markInUse(): void {
    if (!this.started || this.inUse) return;
    this.writing(() => this.writeMark(true));
  }

  writeData(parts: readonly Uint8Array[], position: number): void {
    this.unflushedData = true;
    const { device } = this.volume;
    this.assertWritable();
    try {
      device.write(parts, position);
    } catch (error) {
      throw this.fail(error);
    }
    this.bytesAwaitingFlush += totalLength(parts);
    if (this.bytesAwaitingFlush < EARLY_FLUSH_BYTES) return;
    this.bytesAwaitingFlush = 0;
    device.startFlush?.();
  }

  /** Runs before each transaction. It leaves at least a quarter of the log for that transaction. */
  relievePressure(): void {
    const { journal, volume } = this;
    if (volume.cache.underPressure) this.checkpoint();
    else if (journal && this.logSpace > journal.capacity / 4) this.commit();
  }

  /** Runs at the end of each transaction, and refuses one that no commit could take. */
  admit(): void {
    const { journal } = this;
    const needed = journal ? this.logSpaceNeeded(journal) : 0;
    if (journal && needed > journal.capacity - journal.used) {
      throw new InodefsError('ENOSPC', 'the operation changes more blocks than the journal holds');
    }
    this.uncommitted = true;
    this.logSpace = needed;
  }

  commit(): void {
    this.writing(() => {
      const { journal, volume } = this;
      if (this.uncommitted) this.commitMetadata();
      for (const work of this.afterCommit.values()) work();
      this.afterCommit.clear();
      if (this.unflushedData) volume.device.flush();
      this.unflushedData = false;
      this.bytesAwaitingFlush = 0;
      if (journal && journal.used > journal.capacity / 2) this.writeHome();
    });
  }

  checkpoint(): void {
    if (!this.dirty) return this.volume.blocks.stopWithholding(); // A failed transaction may have left windows.
    this.commit();
    this.writing(() => this.writeHome());
  }

  /** Records the totals, and any corruption met, then marks the volume as closed. */
  finish(): void {
    const { volume } = this;
    if (!this.started) return;
    const { failure } = volume.transactions;
    const corrupt = failure !== undefined && !(failure instanceof DeviceError);
    if (!this.inUse && !this.dirty && !corrupt) return this.commit();
    volume.transactions.atomically(() => {
      const superblock = volume.modifySuperblock();
      superblock.freeBlocks = volume.blocks.freeCount;
      superblock.freeInodes = volume.inodes.freeCount;
      superblock.writeTime = volume.now().seconds;
      if (corrupt) superblock.state |= STATE.errors;
    });
    this.uncommitted = true;
    this.commit();
    this.writing(() => {
      this.writeHome();
      this.journal?.close();
      this.writeMark(false);
    });
    this.started = false;
  }

  private logSpaceNeeded(journal: Journal): number {
    const { cache, blocks } = this.volume;
    const revoked = Math.min(journal.used, blocks.freed.length * this.volume.geometry.blocksPerGroup);
    return journal.space(cache.uncommittedCount + CLOSING_BLOCKS, revoked);
  }

  private commitMetadata(): void {
    const { journal, volume } = this;
    const { cache, blocks, device, blockSize } = volume;
    this.markInUse();
    volume.transactions.atomically(() => {
      volume.orphans.listAll();
      volume.inodes.seal();
      volume.groups.sealBitmaps();
      if (this.superblockChanged) this.storeSuperblock();
    });
    const changed = cache.takeUncommitted();
    debug?.('commit of %d blocks, freeing %d runs', changed.length, blocks.freed.length);
    if (journal && changed.length > 0) {
      journal.commit(changed, this.revoked(journal));
    } else {
      device.flush();
      if (!journal) this.writeHome();
    }
    this.uncommitted = this.superblockChanged = this.unflushedData = false;
    this.logSpace = 0;
    this.lastCommit = Date.now();
    if (volume.options.discard) {
      for (const { start, length } of blocks.freed) device.discard(start * blockSize, length * blockSize);
    }
    blocks.stopWithholding();
  }

  /** The freed blocks that the log still holds. Replaying them would overwrite their next owner's data. */
  private revoked(journal: Journal): number[] {
    const numbers: number[] = [];
    for (const { start, length } of journal.used > 0 ? this.volume.blocks.freed : []) {
      for (let block = start; block < start + length; block++) if (journal.holds(block)) numbers.push(block);
    }
    return numbers;
  }

  private storeSuperblock(): void {
    const { superblock, cache, geometry, blockSize } = this.volume;
    const block = cache.read(geometry.superblockLocation(0));
    cache.modify(block);
    superblock.seal();
    superblock.bytes.copy(block.data, SUPERBLOCK_OFFSET % blockSize);
  }

  private writeHome(): void {
    const { cache, device } = this.volume;
    if (cache.dirtyCount > 0 || this.unflushedData) {
      cache.writeBack();
      device.flush();
      this.unflushedData = false;
    }
    if (this.journal && this.journal.used > 0) this.journal.checkpointed();
  }

  /** The one write to the superblock that bypasses the journal. It changes one bit, and the checksum. */
  private writeMark(inUse: boolean): void {
    const { device, superblock } = this.volume;
    const stored = readSuperblock(device);
    for (const copy of [stored, superblock]) {
      if (this.journal) copy.enable('needs_recovery', inUse);
      else copy.state = (copy.state & ~STATE.clean) | (!inUse && this.wasClean ? STATE.clean : 0);
    }
    stored.seal();
    device.write([stored.bytes], SUPERBLOCK_OFFSET);
    device.flush();
    this.inUse = inUse;
  }

  private writing(action: () => void): void {
    this.assertWritable();
    try {
      action();
    } catch (error) {
      throw this.fail(error);
    }
  }

  private assertWritable(): void {
    if (!this.writeFailure) return;
    throw new DeviceError(
      `changes to ${this.volume.device.name} were not saved: ${this.writeFailure.message}`,
    );
  }

  private fail(error: unknown): unknown {
    const { transactions } = this.volume;
    this.writeFailure = transactions.note(error) as Error;
    transactions.readOnly = true;
    return error;
  }
}
