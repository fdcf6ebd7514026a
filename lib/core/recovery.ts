/** Finds a volume's journal, and brings in what it holds after a crash. */
import type { Device } from '../device/device.js';
import { CorruptionError, InodefsError, UnsupportedError } from '../errors.js';
import { Journal } from '../journal/journal.js';
import { replayInMemory, replayJournal } from '../journal/replay.js';
import { reasonNotToWrite } from './admission.js';
import { blockMap } from './block-map.js';
import type { Run } from './metadata-zones.js';
import type { Volume } from './volume.js';

function journalRuns(volume: Volume): Run[] {
  const { superblock, geometry, blockSize } = volume;
  if (superblock.journalInode === 0) throw new UnsupportedError('its journal is on another device');
  const inode = volume.inode(superblock.journalInode);
  const count = Math.floor(inode.size / blockSize);
  if (!inode.isFile || count === 0 || count > geometry.blockCount) {
    throw new CorruptionError('its journal inode is damaged');
  }
  const map = blockMap(volume, inode);
  const runs: Run[] = [];
  for (let logical = 0; logical < count;) {
    const { physical, length } = map.lookup(logical, count - logical);
    if (physical === 0) throw new CorruptionError('its journal has a hole');
    runs.push({ start: physical, length });
    logical += length;
  }
  return runs;
}

/** Returns the device to read the recovered volume from: the same one, or a view that writes nothing. */
export function recover(volume: Volume, readOnly: boolean): Device {
  const { device, superblock } = volume;
  try {
    if (!superblock.has('has_journal')) throw new CorruptionError('it has no journal');
    const journal = new Journal(device, superblock, journalRuns(volume));
    if (readOnly || reasonNotToWrite(superblock)) return replayInMemory(journal);
    replayJournal(journal);
    return device;
  } catch (error) {
    if (error instanceof InodefsError) error.message = `cannot recover ${device.name}: ${error.message}`;
    throw error;
  }
}

/** Hands the journal, if there is one, to the committer. Returns why it cannot be written, if so. */
export function attachJournal(volume: Volume): string | undefined {
  const { device, superblock } = volume;
  if (!superblock.has('has_journal')) return undefined;
  try {
    const runs = journalRuns(volume);
    const journal = new Journal(device, superblock, runs);
    volume.zones.add(runs);
    if (!journal.empty) return 'its journal has not been replayed';
    volume.committer.journal = journal;
    return undefined;
  } catch (error) {
    if (error instanceof CorruptionError || error instanceof UnsupportedError) return error.message;
    throw error;
  }
}
