/**
 * Finds the journal and tells whether it has anything to replay. One that cannot be used is taken off
 * the volume before the scan, and a new one is made once it is known which blocks are free.
 */
import type { Device } from '../../../device/device.js';
import { CorruptionError, UnsupportedError } from '../../../errors.js';
import { Journal } from '../../../journal/journal.js';
import { replayJournal } from '../../../journal/replay.js';
import { scanLog } from '../../../journal/scan.js';
import { IdleSuperblockFields } from '../../../layout/idle-fields.js';
import { FILE_TYPE, INODE_FLAG, JOURNAL_INODE, type Inode } from '../../../layout/inodes/inode.js';
import { JOURNAL_BLOCK } from '../../../layout/journal/fields.js';
import {
  encodeJournalSuperblock,
  JOURNAL_SUPERBLOCK_SIZE,
  JournalSuperblock,
  MINIMUM_JOURNAL_BLOCKS,
} from '../../../layout/journal/superblock.js';
import { isZero } from '../../../layout/struct.js';
import type { Finding } from '../findings.js';
import { setType } from '../readers/inode.js';
import { readMap } from '../readers/map.js';
import { writeFile } from '../rewrite.js';
import type { Space } from '../space.js';
import type { Subject } from '../subject.js';

const LARGEST_NEW_JOURNAL = 2 ** 15;

export interface JournalState {
  /** Present if the journal is sound. */
  readonly journal?: Journal;
  /** Present if a new one is to be made. */
  readonly loss?: Finding;
}

/** Throws a `CorruptionError` unless the inode holds a journal. */
function openJournal(subject: Subject, device: Device, inode: Inode): Journal {
  const map = readMap(subject, inode);
  const isWhole = map.blockCount - map.nodes.length === map.end;
  if (map.fault || !isWhole)
    throw new CorruptionError(`the journal inode is damaged: ${map.fault ?? 'it has a hole'}`);
  const runs = map.extents.map(({ physical, length }) => ({ start: physical, length }));
  return new Journal(device, subject.superblock, runs);
}

/** The inodes that may hold the journal: the one named, the usual one, and the superblock's copy of it. */
function* candidates(subject: Subject): Generator<Inode> {
  const { superblock, geometry } = subject;
  if (superblock.journalInode >= geometry.firstInode && superblock.journalInode <= geometry.inodeCount) {
    yield subject.inode(superblock.journalInode);
  }
  yield subject.inode(JOURNAL_INODE);
  for (const flags of [INODE_FLAG.extents, 0]) {
    const inode = subject.inode(JOURNAL_INODE);
    inode.reset(FILE_TYPE.file | 0o600, inode.generation, subject.now);
    yield Object.assign(inode, { flags, blockArea: superblock.journalBlockArea, sectors: 1 });
  }
}

export function checkJournal(subject: Subject, device: Device, isSuperblockCurrent: boolean): JournalState {
  const { superblock, findings } = subject;
  const idle = new IdleSuperblockFields(superblock.bytes);
  const namesDevice = idle.journalDevice !== 0 || !isZero(idle.journalUuid);
  if (subject.has('has_journal') && superblock.journalInode === 0 && !isZero(idle.journalUuid)) {
    if (subject.has('needs_recovery'))
      throw new UnsupportedError(`${device.name} needs its journal, which is on another device`);
    findings.notes.push('the journal is on another device, and was not checked');
    return {};
  }
  if (namesDevice) {
    findings.add('journal', 'the superblock names a journal device that is not in use', 'cleared');
    Object.assign(idle, { journalDevice: 0, journalUuid: Buffer.alloc(0) });
  }
  if (!subject.has('has_journal') && !subject.has('needs_recovery') && superblock.journalInode === 0)
    return {};

  let fault = '';
  for (const inode of candidates(subject)) {
    try {
      const journal = openJournal(subject, device, inode);
      // A backup superblock cannot know whether the volume was in use.
      if (!journal.empty && !isSuperblockCurrent) superblock.enable('needs_recovery');
      if (!journal.empty && !subject.has('needs_recovery'))
        throw new CorruptionError('the journal is not empty, though the volume was closed');

      const hasOtherUsers = journal.stored.type === JOURNAL_BLOCK.superblockV2 && journal.stored.users > 1;
      if (hasOtherUsers && journal.empty) throw new CorruptionError('the journal has other users');
      if (!journal.empty) scanLog(journal);
      adopt(subject, inode, journal, fault);
      return { journal };
    } catch (error) {
      // What we cannot replay, another tool may.
      const isHopeless = error instanceof UnsupportedError && !subject.has('needs_recovery');
      if (!(error instanceof CorruptionError || isHopeless)) throw error;
      fault ||= error.message;
    }
  }
  const loss = subject.has('has_journal') ? findings.add('journal', fault, 'the journal removed') : undefined;
  if (!loss) findings.add('journal', 'the superblock refers to a journal, but there is none', 'cleared');
  superblock.enable('has_journal', false);
  superblock.enable('needs_recovery', false);
  superblock.journalInode = 0;
  subject.erase(JOURNAL_INODE);
  return { loss };
}

/** Makes the superblock and the inode agree with the journal that was found. */
function adopt(subject: Subject, inode: Inode, journal: Journal, fault: string): void {
  const { superblock, findings, blockSize } = subject;
  if (!subject.has('has_journal') || superblock.journalInode !== inode.number) {
    findings.add('journal', 'the superblock does not name the journal', 'corrected');
    superblock.enable('has_journal');
    superblock.journalInode = inode.number;
  }
  const size = journal.file.length * blockSize;
  const isStored = inode.bytes.equals(subject.inode(inode.number).bytes);
  // The size need only cover the log. Old versions of mke2fs mapped one block more.
  const blocks = Math.floor(inode.size / blockSize);
  const isUsable = isStored && inode.isFile && inode.linkCount > 0 && blocks >= journal.stored.blockCount;
  if (isUsable && blocks <= journal.file.length) return;
  const report = findings.about(inode.number);
  // e2fsck lets that pass only without extents.
  const isHarmless = !inode.hasFlag(INODE_FLAG.extents);
  if (isUsable)
    report('journal', 'the journal is longer than its blocks', `the size set to ${size}`, isHarmless);
  else report('journal', fault || 'the journal inode is damaged', 'restored');
  setType(inode, FILE_TYPE.file);
  Object.assign(inode, { size, linkCount: 1 });
  subject.store(inode);
}

/** Replays the journal, and forgets that a driver gave it up: the check has seen what that left. */
export function settleJournal(journal: Journal): void {
  if (!journal.empty) replayJournal(journal);
  const block = journal.file.read(0);
  const stored = new JournalSuperblock(block.subarray(0, JOURNAL_SUPERBLOCK_SIZE));
  if (stored.error === 0) return;
  stored.error = 0;
  stored.seal();
  journal.file.write([block], 0);
  journal.file.device.flush();
}

export function makeJournal(space: Space, loss: Finding): void {
  const { subject } = space;
  const { superblock, geometry, blockSize } = subject;
  const former = Math.floor(superblock.journalSize / blockSize);
  const count = Math.max(
    MINIMUM_JOURNAL_BLOCKS,
    Math.min(former, LARGEST_NEW_JOURNAL, Math.floor(geometry.blockCount / 8)),
  );
  const inode = space.newInode(FILE_TYPE.file | 0o600, JOURNAL_INODE);
  const zeros = Buffer.alloc(blockSize);
  writeFile(space, inode, count, (logical) =>
    logical === 0 ? encodeJournalSuperblock(blockSize, count, superblock.uuid) : zeros,
  );
  subject.store(inode);
  loss.repair = 'replaced by an empty journal';
  superblock.enable('has_journal');
  superblock.journalInode = JOURNAL_INODE;
  superblock.backUpJournal(inode);
}
