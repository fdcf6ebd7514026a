/** Moves the journal, and lends one to a volume that has none. */
import { fillHole, initializeMap, releaseBlocks } from '../../core/maps/block-map.js';
import { attachJournal } from '../../core/commits/recovery.js';
import type { Volume } from '../../core/volume/volume.js';
import { CorruptionError } from '../../errors.js';
import { FILE_TYPE, JOURNAL_INODE } from '../../layout/inodes/inode.js';
import { encodeJournalSuperblock, MINIMUM_JOURNAL_BLOCKS } from '../../layout/journal/superblock.js';
import { movePieces, type Move } from '../relocation/moves.js';
import type { Piece } from '../relocation/pieces.js';

/** A temporary journal and its map, however scattered. */
export const TEMPORARY_JOURNAL_BLOCKS = MINIMUM_JOURNAL_BLOCKS + 32;
/** The generation of its inode, by which the next resize knows one that a crash has left. */
const TEMPORARY_MARK = 0x746d706a;

/** Goes on without the journal, which is left empty. The next change marks the volume as not clean. */
function detach(volume: Volume): void {
  const { committer } = volume;
  committer.finish();
  committer.journal = undefined;
  committer.start();
  volume.reload();
}

function attach(volume: Volume): void {
  volume.committer.finish();
  const fault = attachJournal(volume);
  if (fault) throw new CorruptionError(`${volume.device.name} cannot be written because ${fault}`);
  volume.committer.start();
}

/**
 * No replay copes with a journal that moves under it. So it moves while it is empty and out of use,
 * like any file on a volume without one.
 */
export function* moveJournal(volume: Volume, pieces: readonly Piece[]): Generator<Move[]> {
  if (pieces.length === 0) return;
  detach(volume);
  try {
    yield* movePieces(volume, pieces, true);
  } finally {
    if (!volume.readOnly) {
      volume.transact(() =>
        volume.modifySuperblock().backUpJournal(volume.inode(volume.superblock.journalInode)),
      );
      attach(volume);
    }
  }
}

/** An ordinary journal, so that e2fsck and the kernel replay it too. It is complete before it is named. */
export function addTemporaryJournal(volume: Volume): void {
  const { committer, blockSize, superblock } = volume;
  const contents = Buffer.alloc(MINIMUM_JOURNAL_BLOCKS * blockSize);
  encodeJournalSuperblock(blockSize, MINIMUM_JOURNAL_BLOCKS, superblock.uuid).copy(contents);
  const write = (): void => {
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
  };
  volume.blocks.keepsReserve = false;
  try {
    volume.transact(write);
  } finally {
    volume.blocks.keepsReserve = true;
  }
  volume.writeBack();
  volume.transact(() => {
    volume.modifySuperblock().allowFeatures();
    superblock.enable('has_journal');
    superblock.journalInode = JOURNAL_INODE;
    superblock.backUpJournal(volume.inode(JOURNAL_INODE));
  });
  attach(volume);
}

/** Does nothing to a journal that belongs to the volume. */
export function removeTemporaryJournal(volume: Volume): void {
  const { committer, superblock } = volume;
  if (!committer.journal || volume.inode(superblock.journalInode).generation !== TEMPORARY_MARK) return;
  detach(volume);
  volume.transact(() => {
    volume.modifySuperblock().enable('has_journal', false);
    Object.assign(superblock, { journalInode: 0, journalSize: 0, journalBackupType: 0 });
    superblock.journalBlockArea.fill(0);
  });
  volume.writeBack();
  volume.transact(() => {
    const inode = volume.inode(JOURNAL_INODE);
    while (!releaseBlocks(volume, inode, 0));
    inode.bytes.fill(0);
  });
  volume.writeBack();
}
