/** What a new volume holds: the reserved inodes, the root, lost+found and an empty journal. */
import type { Run } from '../../core/space/runs.js';
import type { Device } from '../../device/device.js';
import { WholeDirectory } from '../../layout/directories/whole-directory.js';
import type { DirectoryEntry } from '../../layout/directories/entry.js';
import { SECTOR_SIZE, FILE_TYPE, Inode, JOURNAL_INODE, ROOT_INODE } from '../../layout/inodes/inode.js';
import { encodeMap } from '../../layout/inodes/whole-map.js';
import { encodeJournalSuperblock } from '../../layout/journal/superblock.js';
import type { Plan } from './plan.js';
import type { Space } from './space.js';

/** lost+found is made with room to spare, so that a repair need not allocate. */
const LOST_AND_FOUND_SIZE = 12 * 1024;

/** `clear` is called on each run that must read as zeros, before anything is written there. */
export function writeContents(device: Device, plan: Plan, space: Space, clear: (run: Run) => void): void {
  const { superblock, geometry, journalBlocks, owner } = plan;
  const { blockSize, inodeSize, firstInode: lostAndFound } = geometry;
  const table = Buffer.alloc(lostAndFound * inodeSize);
  const inodeAt = (number: number): Inode =>
    new Inode(number, table.subarray((number - 1) * inodeSize, number * inodeSize), geometry.checksumSeed);

  const create = (number: number, mode: number, runs: Run[]): Inode => {
    const inode = inodeAt(number);
    let blocks = 0;
    const extents = runs.map(({ start, length }) => {
      blocks += length;
      return { logical: blocks - length, physical: start, length };
    });
    inode.reset(mode, 0, { seconds: superblock.creationTime, nanoseconds: 0 });
    const nodes = encodeMap(inode, extents, superblock.has('extent'), {
      blockSize,
      take: () => space.take(1),
      write: (block, data) => device.write([data], block * blockSize),
    });
    inode.size = blocks * blockSize;
    inode.sectors = ((blocks + nodes) * blockSize) / SECTOR_SIZE;
    return inode;
  };

  const makeDirectory = (number: number, mode: number, length: number, children: DirectoryEntry[]): void => {
    const start = space.take(length);
    const inode = create(number, FILE_TYPE.directory | mode, [{ start, length }]);
    inode.uid = owner.uid;
    inode.gid = owner.gid;
    inode.linkCount = 2 + children.length;
    device.write(new WholeDirectory(inode, ROOT_INODE, children, blockSize).plain(length), start * blockSize);
  };

  const entry = { name: Buffer.from('lost+found'), inode: lostAndFound, type: FILE_TYPE.directory };
  makeDirectory(ROOT_INODE, 0o755, 1, [entry]);
  const isRoomy = space.freeIn(0) >= 1024;
  makeDirectory(lostAndFound, 0o700, isRoomy ? LOST_AND_FOUND_SIZE / blockSize : 1, []);
  if (journalBlocks > 0) {
    const runs = space.takeRuns(journalBlocks);
    runs.forEach(clear);
    const journal = create(JOURNAL_INODE, FILE_TYPE.file | 0o600, runs);
    journal.linkCount = 1;
    device.write(
      [encodeJournalSuperblock(blockSize, journalBlocks, superblock.uuid)],
      runs[0].start * blockSize,
    );
    superblock.backUpJournal(journal);
  }
  for (let number = 1; number <= lostAndFound; number++) inodeAt(number).seal();
  device.write([table], space.descriptor(0).inodeTable * blockSize);
}
