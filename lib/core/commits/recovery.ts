/** Brings in what a volume's journal holds after a crash, and then puts the journal to use. */
import type { Device } from '../../device/device.js';
import { CorruptionError, InodefsError, TruncationError, UnsupportedError } from '../../errors.js';
import { Journal } from '../../journal/journal.js';
import { locateJournal } from '../../journal/locate.js';
import { replayInMemory, replayJournal } from '../../journal/replay.js';
import { STATE, type Superblock } from '../../layout/superblock.js';
import { readSuperblock, reasonNotToWrite } from './admission.js';
import type { Committing } from './committer.js';

interface RecoveryOptions {
  readonly allowSharing?: boolean;
  readonly warn?: (message: string) => void;
}

function openJournal(device: Device, superblock: Superblock): Journal {
  return new Journal(device, superblock, locateJournal(device, superblock));
}

/** Returns the device to read the recovered volume from: the same one, or a view that writes nothing. */
export function recoverDevice(
  device: Device,
  readOnly: boolean,
  { allowSharing, warn }: RecoveryOptions = {},
): Device {
  const superblock = readSuperblock(device);
  if (!superblock.has('needs_recovery')) return device;
  try {
    if (!superblock.has('has_journal')) throw new CorruptionError('it has no journal');
    const journal = openJournal(device, superblock);
    if (readOnly || reasonNotToWrite(superblock, allowSharing)) return replayInMemory(journal);
    replayJournal(journal);
    return device;
  } catch (error) {
    if (error instanceof TruncationError) {
      warn?.(`the journal of ${device.name} lies past its end, so its last changes are missing or half made`);
      return device;
    }
    if (error instanceof InodefsError) error.message = `cannot recover ${device.name}: ${error.message}`;
    throw error;
  }
}

/** Hands the journal, if there is one, to the committer. Returns why it cannot be written, if so. */
export function attachJournal(volume: Committing): string | undefined {
  const { device, superblock } = volume;
  if (!superblock.has('has_journal')) return undefined;
  try {
    const journal = openJournal(device, superblock);
    const { runs } = journal.file;
    if (runs.some(({ start, length }) => volume.zones.overlaps(start, length))) {
      return "its journal overlaps the volume's own structures";
    }
    volume.zones.add(runs);
    if (!journal.empty) return 'its journal has not been replayed';
    volume.committer.journal = journal;
    if (journal.stored.error !== 0) {
      superblock.state |= STATE.errors;
      volume.committer.superblockChanged = true;
    }
    return undefined;
  } catch (error) {
    if (
      error instanceof CorruptionError ||
      error instanceof UnsupportedError ||
      error instanceof TruncationError
    )
      return error.message;
    throw error;
  }
}
