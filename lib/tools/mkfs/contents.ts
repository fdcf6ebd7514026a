/** What a new volume holds: the reserved inodes, the root, lost+found and an empty journal. */
import type { Run } from '../../core/space/runs.js';
import type { Device } from '../../device/device.js';
import { DIRECT_POINTERS, POINTER_SIZE, writePointer } from '../../layout/inodes/indirect.js';
import { formatDirectoryBlock } from '../../layout/directories/entry.js';
import { ExtentNode } from '../../layout/inodes/extent.js';
import {
  SECTOR_SIZE,
  FILE_TYPE,
  Inode,
  INODE_FLAG,
  JOURNAL_INODE,
  ROOT_INODE,
} from '../../layout/inodes/inode.js';
import { encodeJournalSuperblock } from '../../layout/journal/superblock.js';
import type { Plan } from './plan.js';
import type { Space } from './space.js';
import { BACKUP_OF_BLOCK_AREA } from '../../layout/superblock.js';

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
    const blocks = runs.reduce((sum, run) => sum + run.length, 0);
    inode.reset(mode, 0, { seconds: superblock.creationTime, nanoseconds: 0 });
    const map = (superblock.has('extent') ? mapWithExtents : mapWithPointers)(inode, runs, space, blockSize);
    for (const [block, data] of map) device.write([data], block * blockSize);
    inode.size = blocks * blockSize;
    inode.sectors = ((blocks + map.size) * blockSize) / SECTOR_SIZE;
    return inode;
  };

  const makeDirectory = (
    number: number,
    mode: number,
    length: number,
    children: Record<string, number>,
  ): void => {
    const start = space.take(length);
    const inode = create(number, FILE_TYPE.directory | mode, [{ start, length }]);
    const entries = Object.entries({ '.': number, '..': ROOT_INODE, ...children }).map(([name, target]) => ({
      name: Buffer.from(name),
      inode: target,
      type: FILE_TYPE.directory,
    }));
    inode.uid = owner.uid;
    inode.gid = owner.gid;
    inode.linkCount = entries.length;
    const blocks = Array.from({ length }, () => Buffer.alloc(blockSize));
    blocks.forEach((data, index) =>
      formatDirectoryBlock(data, index === 0 ? entries : [], inode.checksumSeed),
    );
    device.write(blocks, start * blockSize);
  };

  makeDirectory(ROOT_INODE, 0o755, 1, { 'lost+found': lostAndFound });
  const isRoomy = space.freeIn(0) >= 1024;
  makeDirectory(lostAndFound, 0o700, isRoomy ? LOST_AND_FOUND_SIZE / blockSize : 1, {});
  if (journalBlocks > 0) {
    const runs = space.takeRuns(journalBlocks);
    runs.forEach(clear);
    const journal = create(JOURNAL_INODE, FILE_TYPE.file | 0o600, runs);
    journal.linkCount = 1;
    device.write(
      [encodeJournalSuperblock(blockSize, journalBlocks, superblock.uuid)],
      runs[0].start * blockSize,
    );
    superblock.journalBlockArea = journal.blockArea;
    superblock.journalSize = journal.size;
    superblock.journalBackupType = BACKUP_OF_BLOCK_AREA;
  }
  for (let number = 1; number <= lostAndFound; number++) inodeAt(number).seal();
  device.write([table], space.descriptor(0).inodeTable * blockSize);
}

/** The blocks that a map needs outside its inode, by block number. */
type MapBlocks = Map<number, Buffer>;

/** No run is longer than a group, so each is one extent, and one leaf holds those of any journal. */
function mapWithExtents(inode: Inode, runs: Run[], space: Space, blockSize: number): MapBlocks {
  const root = new ExtentNode(inode.blockArea).format(0);
  const leaf = runs.length <= root.capacity ? root : new ExtentNode(Buffer.alloc(blockSize)).format(0);
  let logical = 0;
  for (const { start, length } of runs) {
    leaf.insert(leaf.count, { logical, physical: start, length });
    logical += length;
  }
  inode.flags = INODE_FLAG.extents;
  if (leaf === root) return new Map();
  const physical = space.take(1);
  root.format(1).insert(0, { logical: 0, physical, length: 1 });
  if (inode.checksumSeed !== undefined) leaf.seal(inode.checksumSeed);
  return new Map([[physical, leaf.bytes]]);
}

function mapWithPointers(inode: Inode, runs: Run[], space: Space, blockSize: number): MapBlocks {
  const data = runs.flatMap(({ start, length }) => Array.from({ length }, (_, index) => start + index));
  const map: MapBlocks = new Map();
  let next = 0;
  const buildTree = (depth: number): number => {
    if (depth === 0) return data[next++];
    const block = space.take(1);
    const pointers = Buffer.alloc(blockSize);
    map.set(block, pointers);
    for (let slot = 0; slot < blockSize / POINTER_SIZE && next < data.length; slot++) {
      writePointer(pointers, slot, buildTree(depth - 1));
    }
    return block;
  };
  for (let slot = 0; next < data.length; slot++) {
    writePointer(inode.blockArea, slot, buildTree(Math.max(0, slot - DIRECT_POINTERS + 1)));
  }
  return map;
}
