/**
 * Takes the census: reads every inode that has ever been used, with its map and, for a directory, its
 * names. The tables are cut into pieces that are read whole and can be scanned in any order.
 */
import { FILE_TYPE, Inode, ROOT_INODE } from '../../layout/inode.js';
import { SUSPECT, type Census } from './census.js';
import { readDirectory } from './directory-reader.js';
import type { Report } from './findings.js';
import { examineFreeInode, examineInode, type Examination } from './inode-examination.js';
import { examineReservedInode } from './reserved-inodes.js';
import type { Subject } from './subject.js';

const PIECE_SIZE = 256 * 1024;

export interface Piece {
  readonly block: number;
  readonly firstInode: number;
  readonly count: number;
}

export function cutTables(subject: Subject): Piece[] {
  const { groupCount, inodesPerGroup, inodeSize, blockSize } = subject.geometry;
  const pieces: Piece[] = [];
  for (let group = 0; group < groupCount; group++) {
    const slots = subject.initializedInodes(group);
    for (let slot = 0; slot < slots; slot += PIECE_SIZE / inodeSize) {
      pieces.push({
        block: subject.descriptor(group).inodeTable + (slot * inodeSize) / blockSize,
        firstInode: group * inodesPerGroup + slot + 1,
        count: Math.min(slots - slot, PIECE_SIZE / inodeSize),
      });
    }
  }
  return pieces;
}

export const isReserved = (subject: Subject, number: number): boolean =>
  number < subject.geometry.firstInode && number !== ROOT_INODE && !subject.hiddenFiles.includes(number);

export const isInUse = (subject: Subject, inode: Inode): boolean =>
  inode.linkCount > 0 || subject.orphans.has(inode.number);

/** Examines an inode as what it is. Undefined for a free one. */
export function examine(subject: Subject, inode: Inode, report: Report): Examination | undefined {
  if (isReserved(subject, inode.number)) return examineReservedInode(subject, inode, report);
  if (isInUse(subject, inode)) return examineInode(subject, inode, report);
  return void examineFreeInode(subject, inode, report);
}

export class Scanner {
  private readonly table = Buffer.allocUnsafeSlow(PIECE_SIZE);
  private readonly slots: Buffer[] = [];
  private current = 0;
  private readonly suspectInode = () => void (this.census.suspects[this.current] |= SUSPECT.inode);
  private readonly suspectDirectory = () => void (this.census.suspects[this.current] |= SUSPECT.directory);

  constructor(
    private readonly subject: Subject,
    private readonly census: Census,
  ) {}

  scan({ block, firstInode, count }: Piece): void {
    const { subject, table, slots } = this;
    const { inodeSize, checksumSeed } = subject.geometry;
    subject.draft.readInto(table.subarray(0, count * inodeSize), block);
    for (let slot = 0; slot < count; slot++) {
      const bytes = (slots[slot] ??= table.subarray(slot * inodeSize, (slot + 1) * inodeSize));
      this.current = firstInode + slot;
      this.count(new Inode(this.current, bytes, checksumSeed));
    }
  }

  private count(inode: Inode): void {
    const { subject, census } = this;
    const examination = examine(subject, inode, this.suspectInode);
    if (!examination) return;
    census.record(inode);
    if (examination.map) census.claimMap(examination.map);
    // A directory that has been removed, and is only waiting to be freed, names nothing.
    if (inode.type !== FILE_TYPE.directory || inode.linkCount === 0) return;
    const { parent, entries } = readDirectory(subject, inode, examination.map, this.suspectDirectory);
    census.parents[inode.number] = parent;
    for (const entry of entries) census.recordName(inode.number, entry.inode, entry.type);
  }
}
