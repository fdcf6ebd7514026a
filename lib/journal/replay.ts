/**
 * Recovery: brings the volume to its last commit, on the disk or only in memory. Either way the
 * superblock and any other metadata may change, so the caller reads them again afterwards.
 */
import type { Device } from '../device/device.js';
import { DeviceError } from '../errors.js';
import { unescapeCopy } from '../layout/journal/records.js';
import type { JournalFile } from './journal-file.js';
import type { Journal } from './journal.js';
import { scanLog, type Copy } from './scan.js';

/** The most blocks that replay holds in memory to write in one call. */
const BATCH = 256;

function readCopy(file: JournalFile, { position, escaped }: Copy): Buffer {
  const data = file.read(position);
  if (escaped) unescapeCopy(data);
  return data;
}

/** The log stays as it is until its blocks are durable at home, so after a crash this can run again. */
export function replayJournal(journal: Journal): void {
  const { file } = journal;
  // What a killed writer wrote last may be only in the host's cache, and must not be built upon there.
  file.device.flush();
  if (journal.empty) return;
  const { copies, unfinished } = scanLog(journal);
  let batch: Buffer[] = [];
  for (const copy of [...copies.values()].sort((a, b) => a.number - b.number)) {
    batch.push(readCopy(file, copy));
    if (batch.length < BATCH && copies.has(copy.number + 1)) continue;
    file.device.write(batch, (copy.number + 1 - batch.length) * file.blockSize);
    batch = [];
  }
  file.device.flush();
  journal.clear(unfinished);
}

/** A read-only view of the device as replay would leave it. Closing it closes the device. */
export function replayInMemory(journal: Journal): Device {
  const { file } = journal;
  const { device, blockSize } = file;
  const copies = journal.empty ? new Map<number, Copy>() : scanLog(journal).copies;
  return {
    name: device.name,
    size: device.size,
    readOnly: true,
    read(target, position) {
      device.read(target, position);
      const end = position + target.length;
      for (let start = position - (position % blockSize); start < end; start += blockSize) {
        const copy = copies.get(start / blockSize);
        if (!copy) continue;
        readCopy(file, copy).copy(target, Math.max(0, start - position), Math.max(0, position - start));
      }
    },
    write() {
      throw new DeviceError(`cannot write ${device.name}: it is open read-only`);
    },
    flush() {},
    discard: () => false,
    close: () => device.close(),
  };
}
