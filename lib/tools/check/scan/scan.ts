/**
 * Takes the census: reads every inode that has ever been used, with its map and, for a directory, its
 * names. The tables are cut into pieces, which can be scanned in any order, each in two steps. Sifting
 * reads a piece whole and counts its plain files. What that leaves is then examined in full.
 */
import { endianness } from 'node:os';
import type { Device } from '../../../device/device.js';
import { prefetch } from '../../../device/prefetch.js';
import { FILE_TYPE, Inode, INODE_FLAG, ROOT_INODE } from '../../../layout/inodes/inode.js';
import { PlainEntries } from '../../../layout/directories/plain-entries.js';
import { PlainInodes } from '../../../layout/inodes/plain-inodes.js';
import { SUSPECT, typeNumber, VALUE_ROLE, type Census } from './census.js';
import { readDirectory, readPlainDirectory } from '../readers/directory.js';
import type { Report } from '../findings.js';
import { examineFreeInode, examineInode, type Examination } from '../readers/inode.js';
import type { FileMap } from '../readers/map.js';
import { examineReservedInode } from '../passes/reserved-inodes.js';
import type { Subject } from '../subject.js';

const PIECE_SIZE = 256 * 1024;
const IS_LITTLE_ENDIAN = endianness() === 'LE';
const REGULAR_FILE = typeNumber(FILE_TYPE.file);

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
  /** What `table` holds. */
  private loaded: Piece | undefined;
  private readonly plainInodes: PlainInodes;
  private readonly plainEntries: PlainEntries;
  /** Neighbouring files tend to hold neighbouring blocks, which are then claimed together. */
  private runStart = 0;
  private runEnd = 0;

  constructor(
    private readonly subject: Subject,
    private readonly census: Census,
    private readonly host: Device['host'],
  ) {
    const { inodeSize, blockSize, checksumSeed, inodeCount } = subject.geometry;
    this.plainInodes = new PlainInodes(this.table, inodeSize, blockSize, checksumSeed, subject.has('extent'));
    this.plainEntries = new PlainEntries(inodeCount, subject.has('filetype'));
  }

  sift(piece: Piece): void {
    const { firstInode, count } = piece;
    this.load(piece);
    for (let slot = 0; (slot = this.countPlainInodes(firstInode, slot, count)) < count; slot++) {
      this.census.unsifted[firstInode + slot] = 1;
      this.prefetchDirectory(slot);
    }
    this.startRun(0);
  }

  examineRest(piece: Piece): void {
    const { firstInode, count } = piece;
    const { inodeSize, checksumSeed } = this.subject.geometry;
    const left = this.census.unsifted.subarray(firstInode, firstInode + count);
    for (let slot = -1; (slot = left.indexOf(1, slot + 1)) >= 0;) {
      const bytes = this.load(piece).subarray(slot * inodeSize, (slot + 1) * inodeSize);
      this.countInode(new Inode(firstInode + slot, bytes, checksumSeed));
    }
  }

  private load(piece: Piece): Buffer {
    const { subject, table } = this;
    if (piece !== this.loaded)
      subject.draft.readInto(table.subarray(0, piece.count * subject.geometry.inodeSize), piece.block);
    this.loaded = piece;
    return table;
  }

  /** Directories lie scattered, and waiting for each in turn would take longer than all the rest. */
  private prefetchDirectory(slot: number): void {
    const { plainInodes: plain, subject } = this;
    plain.guessDirectoryRuns(slot);
    for (let at = 0; at < 2 * plain.runCount; at += 2)
      prefetch(this.host, plain.runs[at] * subject.blockSize, plain.runs[at + 1] * subject.blockSize);
  }

  /** Returns the first slot that needs a full examination. */
  private countPlainInodes(firstInode: number, slot: number, count: number): number {
    const { subject, census, plainInodes: plain } = this;
    if (!IS_LITTLE_ENDIAN || firstInode + slot < subject.geometry.firstInode) return slot;
    for (const { runs } = plain; slot < count; slot++) {
      if (!plain.isPlain(slot, firstInode + slot)) {
        if (plain.isBlank(slot)) continue;
        return slot;
      }
      const end = 2 * plain.runCount;
      for (let at = 0; at < end; at += 2) if (!subject.isData(runs[at], runs[at + 1])) return slot;
      for (let at = 0; at < end; at += 2) {
        if (runs[at] !== this.runEnd) this.startRun(runs[at]);
        this.runEnd += runs[at + 1];
      }
      census.types[firstInode + slot] = REGULAR_FILE;
      census.linkCounts[firstInode + slot] = plain.linkCount;
    }
    return slot;
  }

  private startRun(start: number): void {
    this.census.claim(this.runStart, this.runEnd - this.runStart);
    this.runStart = this.runEnd = start;
  }

  private countInode(inode: Inode): void {
    const { subject, census } = this;
    const examination = examine(subject, inode, () => (census.suspects[inode.number] |= SUSPECT.inode));
    if (!examination) return;
    census.record(inode);
    if (examination.ownsValues) census.valueRoles[inode.number] |= VALUE_ROLE.owner;
    if (inode.hasFlag(INODE_FLAG.attributeValue) && inode.number >= subject.geometry.firstInode)
      census.valueRoles[inode.number] |= VALUE_ROLE.value;
    if (examination.map) census.claimMap(examination.map);
    // A directory that has been removed, and is only waiting to be freed, names nothing.
    if (inode.isDirectory && inode.linkCount > 0) this.countNames(inode, examination.map);
  }

  private countNames(inode: Inode, map: FileMap | undefined): void {
    const { subject, census, plainEntries: plain } = this;
    const { number } = inode;
    const parent = map && readPlainDirectory(subject, inode, map, plain);
    if (parent !== undefined) {
      census.parents[number] = parent;
      for (let index = 0; index < plain.count; index++)
        census.recordName(number, plain.inode(index), plain.type(index));
      return;
    }
    const listing = readDirectory(subject, inode, map, () => (census.suspects[number] |= SUSPECT.directory));
    census.parents[number] = listing.parent;
    for (const entry of listing.entries) census.recordName(number, entry.inode, entry.type);
  }
}
