/**
 * Reads the log from its tail and works out what replay must write. Only positions are kept, and
 * the scan goes round the log once at most. A last transaction that a crash cut short is dropped;
 * damage to one that did commit is an error, found before anything is written.
 */
import { CorruptionError, UnsupportedError } from '../errors.js';
import { JOURNAL_BLOCK, nextSequence } from '../layout/journal/fields.js';
import {
  commitTime,
  opensFastCommits,
  RecordFormat,
  recordType,
  TransactionChecksum,
} from '../layout/journal/records.js';
import { Superblock, SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE } from '../layout/superblock.js';
import type { Journal } from './journal.js';

/** Where the log holds the contents of the volume's block `number`. */
export interface Copy {
  readonly number: number;
  readonly position: number;
  readonly escaped: boolean;
}

export interface ReplayPlan {
  /** The last copy of each block that is not revoked. */
  readonly copies: ReadonlyMap<number, Copy>;
  /** The number of the first transaction that did not commit. */
  readonly unfinished: number;
}

interface Transaction {
  readonly copies: Copy[];
  readonly revokePositions: number[];
  readonly time: number;
  readonly bodyIntact: boolean;
  readonly commitIntact: boolean;
}

class LogReader {
  readonly format: RecordFormat;
  private consumed = 0;

  constructor(private readonly journal: Journal) {
    this.format = new RecordFormat(journal.stored);
  }

  /** The next transaction, if the log holds it as far as its commit block. */
  transaction(sequence: number): Transaction | undefined {
    const { format } = this;
    const { stored, file, capacity } = this.journal;
    const whole = stored.has('checksum_v1') ? new TransactionChecksum() : undefined;
    const copies: Copy[] = [];
    const revokePositions: number[] = [];
    let bodyIntact = true;
    while (this.consumed < capacity) {
      const position = this.next();
      const record = file.read(position);
      const type = recordType(record, sequence);
      if (type === JOURNAL_BLOCK.commit) {
        const commitIntact = format.recordIntact(record) && (whole?.matches(record) ?? true);
        return { copies, revokePositions, time: commitTime(record), bodyIntact, commitIntact };
      }
      if (type !== JOURNAL_BLOCK.descriptor && type !== JOURNAL_BLOCK.revoke) break;
      bodyIntact &&= format.recordIntact(record);
      if (type === JOURNAL_BLOCK.revoke) {
        revokePositions.push(position);
        continue;
      }
      whole?.add(record);
      for (const tag of format.decodeTags(record)) {
        const copy = { number: tag.number, position: this.next(), escaped: tag.escaped };
        copies.push(copy);
        if (!whole && !stored.checksummed) continue;
        const data = file.read(copy.position);
        whole?.add(data);
        bodyIntact &&= format.copyIntact(tag, sequence, data);
      }
    }
    return undefined;
  }

  private next(): number {
    return this.journal.advance(this.journal.stored.tail, this.consumed++);
  }
}

export function scanLog(journal: Journal): ReplayPlan {
  const { stored, file } = journal;
  const reader = new LogReader(journal);
  const copies = new Map<number, Copy>();
  let sequence = stored.tailSequence;
  for (let lastTime = 0; ; sequence = nextSequence(sequence)) {
    const transaction = reader.transaction(sequence);
    if (!transaction) break;
    if (!transaction.bodyIntact || !transaction.commitIntact) {
      // An older commit is left from a former volume. An asynchronous one may overtake its body.
      if (transaction.time < lastTime) break;
      const mayBeTorn = !transaction.commitIntact || stored.has('async_commit');
      if (mayBeTorn && !reader.transaction(nextSequence(sequence))) break;
      throw damaged(journal, `transaction ${sequence} fails its checks`);
    }
    lastTime = transaction.time;
    for (const copy of transaction.copies) copies.set(copy.number, copy);
    for (const position of transaction.revokePositions) {
      for (const number of reader.format.decodeRevoked(file.read(position))) copies.delete(number);
    }
  }
  checkTargets(journal, copies);
  refuseFastCommits(journal, sequence);
  return { copies, unfinished: sequence };
}

/** The volume's length in blocks. The log may hold a superblock that has grown, within the device. */
function volumeLength({ file }: Journal, copies: ReadonlyMap<number, Copy>): number {
  const copy = copies.get(Math.floor(SUPERBLOCK_OFFSET / file.blockSize));
  if (!copy) return file.volumeBlocks;
  const at = SUPERBLOCK_OFFSET % file.blockSize;
  const { blockCount } = new Superblock(file.read(copy.position).subarray(at, at + SUPERBLOCK_SIZE));
  return Math.max(file.volumeBlocks, Math.min(blockCount, Math.floor(file.device.size / file.blockSize)));
}

function checkTargets(journal: Journal, copies: ReadonlyMap<number, Copy>): void {
  const end = volumeLength(journal, copies);
  for (const number of copies.keys()) {
    if (number >= end) throw damaged(journal, `block ${number} is outside the volume`);
  }
  for (const { start, length } of journal.file.runs) {
    for (let number = start; number < start + length; number++) {
      if (copies.has(number)) throw damaged(journal, `block ${number} is the journal's own`);
    }
  }
}

function refuseFastCommits({ stored, file }: Journal, unfinished: number): void {
  const position = stored.end + 1; // One unused block parts the area from the log.
  if (position < stored.blockCount && opensFastCommits(file.read(position), unfinished)) {
    throw new UnsupportedError(
      `the journal of ${file.device.name} holds fast commits (fast_commit), which inodefs cannot replay; ` +
        'run e2fsck on it, or mount it once with the kernel',
    );
  }
}

function damaged({ file }: Journal, why: string): CorruptionError {
  return new CorruptionError(`the journal of ${file.device.name} is damaged: ${why}`);
}
