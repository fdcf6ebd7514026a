/**
 * The write-ahead log, in the jbd2 format. A transaction counts once its commit block is on the
 * disk, and that block is written only after everything before it has been flushed. The log is a
 * circle: commits advance its head, and a checkpoint brings its tail, where replay starts, up to
 * the head. After a `DeviceError` the log still replays, but this object must not write again.
 */
import type { Device } from '../device/device.js';
import { InodefsError } from '../errors.js';
import { nextSequence } from '../layout/journal/fields.js';
import { RecordFormat, type LoggedBlock } from '../layout/journal/records.js';
import { JOURNAL_SUPERBLOCK_SIZE, JournalSuperblock } from '../layout/journal/superblock.js';
import type { Superblock } from '../layout/superblock.js';
import { JournalFile, type JournalRun } from './journal-file.js';

export class Journal {
  readonly file: JournalFile;
  /** The journal superblock as it is on the disk. */
  readonly stored: JournalSuperblock;
  /** The blocks in the circular log. */
  readonly capacity: number;
  /** What `stored` becomes with the first commit. */
  private readonly suited: JournalSuperblock;
  private readonly format: RecordFormat;
  private readonly logged = new Set<number>();
  private filled = 0;
  /** Where the next transaction goes, or 0 before the first. */
  private head = 0;
  private sequence: number;

  /** `runs` are the journal inode's blocks, in order. Writes nothing. */
  constructor(
    private readonly device: Device,
    superblock: Superblock,
    runs: readonly JournalRun[],
  ) {
    this.file = new JournalFile(device, 1024 << superblock.logBlockSize, superblock.blockCount, runs);
    this.stored = new JournalSuperblock(this.file.read(0).subarray(0, JOURNAL_SUPERBLOCK_SIZE));
    this.stored.validate(this.file.blockSize, this.file.length);
    this.capacity = this.stored.end - this.stored.first;
    this.suited = this.stored.suitedTo(superblock);
    this.format = new RecordFormat(this.suited);
    this.sequence = this.stored.tailSequence;
  }

  /** The log blocks filled since the last checkpoint. */
  get used(): number {
    return this.filled;
  }

  /** Whether the disk says that there is nothing to replay. */
  get empty(): boolean {
    return this.stored.tail === 0;
  }

  /** The log blocks that a commit takes. */
  space(blocks: number, revoked: number): number {
    return this.format.transactionLength(blocks, revoked);
  }

  /** Whether replay would write `block`, so that freeing it needs a revoke. */
  holds(block: number): boolean {
    return this.logged.has(block);
  }

  /** Makes `blocks` durable, all or none, after every earlier write to the device. */
  commit(blocks: readonly LoggedBlock[], revoked: readonly number[]): void {
    // A revoke covers its own transaction too, so a block that is logged again must not have one.
    const cancelled = new Set(revoked);
    for (const { number } of blocks) cancelled.delete(number);
    const length = this.space(blocks.length, cancelled.size);
    if (this.filled + length > this.capacity) {
      throw new InodefsError('ENOSPC', `the journal of ${this.device.name} has no room for ${length} blocks`);
    }
    if (this.head === 0) this.begin();

    // The commit block's place is zeroed first. Only its first sector then changes, which cannot tear.
    const body = this.format.encodeBody(this.sequence, blocks, [...cancelled]);
    body.push(Buffer.alloc(this.file.blockSize));
    const room = this.stored.end - this.head;
    this.file.write(body.slice(0, room), this.head);
    this.file.write(body.slice(room), this.stored.first);
    this.device.flush();
    const commit = this.format.encodeCommit(this.sequence, Math.floor(Date.now() / 1000));
    this.file.write([commit], this.advance(this.head, length - 1));
    this.device.flush();

    this.head = this.advance(this.head, length);
    this.filled += length;
    this.sequence = nextSequence(this.sequence);
    for (const number of cancelled) this.logged.delete(number);
    for (const { number } of blocks) this.logged.add(number);
  }

  /** Frees the whole log. The caller has written every committed block to its home, and flushed. */
  checkpointed(): void {
    if (this.filled === 0) return;
    this.moveTail(this.head, this.sequence);
    this.device.flush();
    this.filled = 0;
    this.logged.clear();
  }

  /** Marks the journal empty, after `checkpointed`. */
  close(): void {
    if (this.empty) return;
    if (this.head === 0 || this.filled > 0) throw new Error('the journal still holds transactions');
    this.clear(this.sequence);
  }

  /** Marks the journal empty. `unfinished` is the first transaction that did not commit. */
  clear(unfinished: number): void {
    // Part of that transaction may lie in the log, so its number is never used again.
    this.sequence = nextSequence(unfinished);
    this.moveTail(0, this.sequence);
    this.device.flush();
    this.head = 0;
  }

  /** The position `count` blocks further round the log. */
  advance(position: number, count: number): number {
    return this.stored.first + ((position - this.stored.first + count) % this.capacity);
  }

  /** The first commit's flush makes this durable in time. */
  private begin(): void {
    if (!this.empty) throw new Error('the journal must be replayed before it is written');
    this.suited.bytes.copy(this.stored.bytes);
    this.head = this.stored.first;
    this.moveTail(this.head, this.sequence);
  }

  private moveTail(position: number, sequence: number): void {
    this.stored.tail = position;
    this.stored.tailSequence = sequence;
    this.stored.seal();
    this.file.write([this.stored.bytes], 0);
  }
}
