/**
 * What a new volume holds: the reserved inodes, the root, lost+found and an empty journal. All lie
 * in the first group and use block pointers, which every ext type accepts.
 */
import type { Device } from '../device/device.js';
import { formatDirectoryBlock } from '../layout/directory-entry.js';
import { FILE_TYPE, Inode, JOURNAL_INODE, ROOT_INODE } from '../layout/inode.js';
import { overhead, type Plan } from './mkfs-plan.js';

const DIRECT_POINTERS = 12;
const POINTER_SIZE = 4;
const JOURNAL_MAGIC = 0xc03b3998;
const JOURNAL_SUPERBLOCK_V2 = 4;

/** Returns how many blocks of the first group are then in use. */
export function writeContents(device: Device, { superblock, geometry, journalBlocks }: Plan): number {
  const { blockSize, inodeSize, firstInode: lostAndFound } = geometry;
  const now = { seconds: superblock.creationTime, nanoseconds: 0 };
  const table = Buffer.alloc(lostAndFound * inodeSize);
  const inodes = Array.from(
    { length: lostAndFound },
    (_, index) =>
      new Inode(index + 1, table.subarray(index * inodeSize, (index + 1) * inodeSize), geometry.checksumSeed),
  );
  const tableEnd = geometry.groupStart(0) + overhead(geometry, 0);
  let next = tableEnd;

  /** Gives an inode `count` blocks and returns the byte position of the first. */
  const allocate = (inode: Inode, count: number): number => {
    const first = next;
    let left = count;
    const point = (pointers: Buffer, slot: number, depth: number): void => {
      if (left === 0) return;
      const number = next++;
      pointers.writeUInt32LE(number, slot * POINTER_SIZE);
      if (depth === 0) {
        left--;
        return;
      }
      const children = Buffer.alloc(blockSize);
      for (let child = 0; child < blockSize / POINTER_SIZE; child++) point(children, child, depth - 1);
      device.write([children], number * blockSize);
    };
    for (let slot = 0; left > 0; slot++)
      point(inode.blockArea, slot, Math.max(0, slot - DIRECT_POINTERS + 1));
    inode.size = count * blockSize;
    inode.sectors = ((next - first) * blockSize) / 512;
    return first * blockSize;
  };

  const makeDirectory = (number: number, permissions: number, children: Record<string, number>): void => {
    const inode = inodes[number - 1];
    const data = Buffer.alloc(blockSize);
    const entries = Object.entries({ '.': number, '..': ROOT_INODE, ...children }).map(([name, target]) => ({
      name: Buffer.from(name),
      inode: target,
      type: FILE_TYPE.directory,
    }));
    inode.reset(FILE_TYPE.directory | permissions, 0, now);
    inode.uid = process.getuid?.() ?? 0;
    inode.gid = process.getgid?.() ?? 0;
    inode.linkCount = entries.length;
    formatDirectoryBlock(data, entries, inode.checksumSeed);
    device.write([data], allocate(inode, 1));
  };

  makeDirectory(ROOT_INODE, 0o755, { 'lost+found': lostAndFound });
  makeDirectory(lostAndFound, 0o700, {});
  if (journalBlocks > 0) {
    const journal = inodes[JOURNAL_INODE - 1];
    journal.reset(FILE_TYPE.file | 0o600, 0, now);
    journal.linkCount = 1;
    device.write(emptyJournal(blockSize, journalBlocks, superblock.uuid), allocate(journal, journalBlocks));
    journal.blockArea.copy(superblock.journalBlockArea);
    superblock.journalSize = journal.size;
    superblock.journalBackupType = 1;
  }
  for (const inode of inodes) inode.seal();
  device.write([table], (tableEnd - geometry.inodeTableBlocks) * blockSize);
  return next - geometry.groupStart(0);
}

/** The journal's superblock, whose words are big-endian. */
function emptyJournal(blockSize: number, length: number, uuid: Buffer): Buffer[] {
  const words = (...values: number[]): Buffer => {
    const bytes = Buffer.alloc(values.length * 4);
    values.forEach((value, index) => bytes.writeUInt32BE(value, index * 4));
    return bytes;
  };
  const [firstLogBlock, sequence, start, errno, users] = [1, 1, 0, 0, 1];
  const header = words(JOURNAL_MAGIC, JOURNAL_SUPERBLOCK_V2, 0);
  const features = words(0, 0, 0);
  return [
    header,
    words(blockSize, length, firstLogBlock, sequence, start, errno),
    features,
    uuid,
    words(users),
  ];
}
