/** What a new volume holds: the reserved inodes, the root, lost+found, an empty journal and orphan file. */
import type { Run } from '../../core/space/runs.js';
import type { Device } from '../../device/device.js';
import { WholeDirectory } from '../../layout/directories/whole-directory.js';
import type { DirectoryEntry } from '../../layout/directories/entry.js';
import {
  SECTOR_SIZE,
  FILE_TYPE,
  Inode,
  JOURNAL_INODE,
  RESIZE_INODE,
  ROOT_INODE,
} from '../../layout/inodes/inode.js';
import { OrphanBlock } from '../../layout/inodes/orphan-file.js';
import { describeReserve, formatResizeInode } from '../../layout/inodes/resize-inode.js';
import { encodeMap } from '../../layout/inodes/whole-map.js';
import { encodeJournalSuperblock } from '../../layout/journal/superblock.js';
import type { Plan } from './plan.js';
import type { Space } from './space.js';

/** lost+found is made with room to spare, so that a repair need not allocate. */
const LOST_AND_FOUND_SIZE = 12 * 1024;

export const lastInode = ({ geometry, orphanBlocks }: Plan): number =>
  geometry.firstInode + Number(orphanBlocks > 0);

/** `clear` is called on each run that must read as zeros, before anything is written there. */
export function writeContents(device: Device, plan: Plan, space: Space, clear: (run: Run) => void): void {
  const { superblock, geometry, journalBlocks, orphanBlocks, owner } = plan;
  const { blockSize, inodeSize, firstInode: lostAndFound } = geometry;
  const now = { seconds: superblock.creationTime, nanoseconds: 0 };
  const recordsTypes = superblock.has('filetype');
  const table = Buffer.alloc(lastInode(plan) * inodeSize);
  const inodeAt = (number: number): Inode =>
    new Inode(number, table.subarray((number - 1) * inodeSize, number * inodeSize), geometry.checksumSeed);

  const create = (number: number, mode: number, runs: Run[]): Inode => {
    const inode = inodeAt(number);
    let blocks = 0;
    const extents = runs.map(({ start, length }) => {
      blocks += length;
      return { logical: blocks - length, physical: start, length };
    });
    inode.reset(mode, 0, now);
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
    device.write(
      new WholeDirectory(inode, ROOT_INODE, children, blockSize, recordsTypes).plain(length),
      start * blockSize,
    );
  };

  const entry = {
    name: Buffer.from('lost+found'),
    inode: lostAndFound,
    type: recordsTypes ? FILE_TYPE.directory : 0,
  };
  makeDirectory(ROOT_INODE, 0o755, 1, [entry]);
  const isRoomy = space.freeIn(0) >= 1024;
  makeDirectory(lostAndFound, 0o700, isRoomy ? Math.ceil(LOST_AND_FOUND_SIZE / blockSize) : 1, []);
  if (superblock.has('resize_inode')) {
    const listBlock = space.take(1);
    const { blocks, count } = describeReserve(geometry, superblock.reservedDescriptorBlocks, listBlock);
    const [list, ...reserved] = blocks.values();
    const first = geometry.superblockLocation(0) + 1 + geometry.descriptorBlocks;
    device.write([list], listBlock * blockSize);
    // They list their backups, and a single group has none.
    if (geometry.groupCount === 1) clear({ start: first, length: reserved.length });
    else if (reserved.length > 0) device.write([Buffer.concat(reserved)], first * blockSize);
    formatResizeInode(inodeAt(RESIZE_INODE), blockSize, listBlock, count, now);
  }
  if (orphanBlocks > 0) {
    const start = space.take(orphanBlocks);
    const file = create(superblock.orphanFileInode, FILE_TYPE.file | 0o600, [
      { start, length: orphanBlocks },
    ]);
    file.linkCount = 1;
    const blocks = Array.from({ length: orphanBlocks }, () => Buffer.alloc(blockSize));
    blocks.forEach((data, index) => new OrphanBlock(data, start + index, file.checksumSeed).seal());
    device.write(blocks, start * blockSize);
  }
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
  for (let number = 1; number <= lastInode(plan); number++) inodeAt(number).seal();
  device.write([table], space.descriptor(0).inodeTable * blockSize);
}
