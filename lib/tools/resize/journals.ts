/** Moves the journal while it is in use, and lends one to a volume that has none. */
import { fillHole, initializeMap, releaseBlocks } from '../../core/block-map.js';
import { attachJournal } from '../../core/recovery.js';
import type { Volume } from '../../core/volume.js';
import { CorruptionError } from '../../errors.js';
import { FILE_TYPE, JOURNAL_INODE } from '../../layout/inode.js';
import { encodeJournalSuperblock, MINIMUM_JOURNAL_BLOCKS } from '../../layout/journal-superblock.js';
import { copyBlocks, movePieces, type Move } from '../relocation/moves.js';
import type { Piece } from '../relocation/pieces.js';
import { withJournalAsFile } from '../relocation/survey.js';

/** A temporary journal and its map, however scattered. */
export const TEMPORARY_JOURNAL_BLOCKS = MINIMUM_JOURNAL_BLOCKS + 32;
/** The generation of its inode, by which the next resize knows one that a crash has left. */
const TEMPORARY_MARK = 0x746d706a;

function attach(volume: Volume): void {
  volume.committer.journal = undefined;
  volume.reload();
  const fault = attachJournal(volume);
  if (fault) throw new CorruptionError(`${volume.device.name} cannot be written because ${fault}`);
}

/** The superblock keeps a copy of the journal's map, for repairs. */
function backUpMap(volume: Volume): void {
  const superblock = volume.modifySuperblock();
  const inode = volume.inode(superblock.journalInode);
  Object.assign(superblock, {
    journalBlockArea: inode.blockArea,
    journalSize: inode.size,
    journalBackupType: 1,
  });
}

/**
 * The transaction that moves the journal is logged in the old place. The log is then copied to the
 * new one before the checkpoint, so that a crash replays it wherever the inode on the disk points.
 */
export function* moveJournal(volume: Volume, pieces: readonly Piece[]): Generator<Move[]> {
  const steps = movePieces(volume, pieces, true);
  const mirror = (moves: Move[]): void => {
    for (const { from, to } of moves.filter(({ from }) => from.kind === 'data')) {
      for (const { logical, start, length } of to) {
        copyBlocks(volume, { start: from.start + logical - from.logical, length }, start);
      }
    }
    volume.writeBack();
  };
  for (;;) {
    volume.writeBack();
    const step = withJournalAsFile(volume, () => steps.next());
    if (step.done) return;
    volume.transact(() => backUpMap(volume));
    volume.sync();
    mirror(step.value);
    volume.committer.journal?.close();
    mirror(step.value.filter(({ from }) => from.logical === 0));
    attach(volume);
    yield step.value;
  }
}

/** An ordinary journal, so that e2fsck and the kernel replay it too. It is complete before it is named. */
export function addTemporaryJournal(volume: Volume): void {
  const { committer, blockSize, superblock } = volume;
  const contents = Buffer.alloc(MINIMUM_JOURNAL_BLOCKS * blockSize);
  encodeJournalSuperblock(blockSize, MINIMUM_JOURNAL_BLOCKS, superblock.uuid).copy(contents);
  volume.transact(() => {
    const inode = volume.inodes.load(JOURNAL_INODE);
    inode.reset(FILE_TYPE.file | 0o600, TEMPORARY_MARK, volume.now());
    initializeMap(volume, inode);
    Object.assign(inode, { linkCount: 1, size: contents.length });
    for (let logical = 0; logical < MINIMUM_JOURNAL_BLOCKS;) {
      const hole = { logical, physical: 0, length: MINIMUM_JOURNAL_BLOCKS - logical };
      const { physical, length } = fillHole(volume, inode, hole);
      const part = contents.subarray(logical * blockSize, (logical += length) * blockSize);
      committer.writeData([part], physical * blockSize);
    }
  });
  volume.writeBack();
  volume.transact(() => {
    volume.modifySuperblock().allowFeatures();
    superblock.enable('has_journal');
    superblock.journalInode = JOURNAL_INODE;
    backUpMap(volume);
  });
  committer.finish();
  attach(volume);
  committer.start();
}

/** Does nothing to a journal that belongs to the volume. */
export function removeTemporaryJournal(volume: Volume): void {
  const { committer, superblock } = volume;
  if (!committer.journal || volume.inode(superblock.journalInode).generation !== TEMPORARY_MARK) return;
  committer.finish();
  committer.journal = undefined;
  committer.start();
  volume.transact(() => {
    volume.modifySuperblock().enable('has_journal', false);
    Object.assign(superblock, { journalInode: 0, journalSize: 0, journalBackupType: 0 });
    superblock.journalBlockArea.fill(0);
  });
  volume.writeBack();
  volume.reload();
  volume.transact(() => {
    const inode = volume.inode(JOURNAL_INODE);
    while (!releaseBlocks(volume, inode, 0));
    inode.bytes.fill(0);
  });
  volume.writeBack();
}
