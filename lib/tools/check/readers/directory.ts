/**
 * Reads the names in a directory, however damaged, and says what is wrong with it by itself. Where a
 * chain of records breaks, the reader searches on for whatever still looks like an entry.
 */
import {
  type DirectoryEntry,
  DirectoryRecord,
  DOT,
  DOT_DOT,
  entriesChecksum,
  HASHES_SIZE,
  isDotName,
  isLegalName,
  quote,
  recordSize,
} from '../../../layout/directories/entry.js';
import { IdleSuperblockFields } from '../../../layout/idle-fields.js';
import { SHORTEST_CIPHERTEXT } from '../../../layout/inodes/encryption.js';
import { InlineDirectory } from '../../../layout/inodes/inline-data.js';
import { FILE_TYPE, INODE_FLAG, type Inode } from '../../../layout/inodes/inode.js';
import type { PlainEntries } from '../../../layout/directories/plain-entries.js';
import { inlineValue } from '../../../layout/inodes/xattr.js';
import { DirectoryContents } from './directory-contents.js';
import { readIndex } from './hash-index.js';
import type { Report } from '../findings.js';
import { readMap, type FileMap } from './map.js';
import { withSoundNames } from './names.js';
import type { Subject } from '../subject.js';

export interface Listing {
  /** What ".." says, or 0. */
  parent: number;
  /** Without "." and "..". The names are legal and distinct. */
  entries: DirectoryEntry[];
}

const ALIGNMENT = 4;
const SMALLEST_RECORD = recordSize(1);

/** Whether the inode's first block opens with a "." for it, whatever its mode says. */
export function holdsDirectory(subject: Subject, inode: Inode): boolean {
  const first = readMap(subject, inode).extents.at(0);
  const dot = first && new DirectoryRecord(subject.draft.read(first.physical));
  return dot !== undefined && dot.isNamed(DOT) && dot.inode === inode.number;
}

/** `map` is absent for an inline directory. */
export function readDirectory(
  subject: Subject,
  inode: Inode,
  map: FileMap | undefined,
  report: Report,
): Listing {
  const reader = new Reader(subject, inode);
  if (map) reader.readBlocks(map);
  else reader.readInline();
  if (reader.fault)
    report('directory', reader.fault, 'the directory rebuilt from the entries that can be read');
  return { parent: reader.parent, entries: withSoundNames(subject, inode, reader.entries, report) };
}

/** The quick way: gathers a directory's entries in `plain` and returns its parent, unless it is unsound. */
export function readPlainDirectory(
  subject: Subject,
  inode: Inode,
  map: FileMap,
  plain: PlainEntries,
): number | undefined {
  if (inode.hasFlag(INODE_FLAG.encrypted | INODE_FLAG.casefolded)) return undefined;
  const reader = new Reader(subject, inode, plain);
  plain.count = 0;
  reader.readBlocks(map);
  return reader.fault === undefined && plain.areDistinct ? reader.parent : undefined;
}

class Reader {
  readonly entries: DirectoryEntry[] = [];
  parent = 0;
  /** The first thing found wrong. */
  fault: string | undefined;
  private readonly hasTypes: boolean;

  constructor(
    private readonly subject: Subject,
    private readonly inode: Inode,
    private readonly plain?: PlainEntries,
  ) {
    this.hasTypes = subject.has('filetype');
  }

  readInline(): void {
    const { inode } = this;
    const value = inlineValue(inode) ?? Buffer.alloc(0);
    const directory = new InlineDirectory(inode, value);
    this.parent = directory.parent;
    if (inode.size !== inode.blockArea.length + value.length) this.wrongSize();
    for (const chain of directory.chains) this.readChain(Buffer.from(chain), 0, chain.length, 'its inode');
  }

  readBlocks(map: FileMap): void {
    const { subject, inode, entries } = this;
    const seed = inode.checksumSeed;
    const blocks = new DirectoryContents(subject, map);
    this.examineLength(map);
    if (blocks.length === 0) return void (this.fault ??= 'it has no blocks');
    const verdict = inode.hasFlag(INODE_FLAG.index) ? readIndex(subject, inode, blocks) : undefined;
    const index = typeof verdict === 'string' ? void (this.fault ??= verdict) : verdict;
    blocks.forEach((data, logical) => {
      const start = logical === 0 ? this.readDots(data) : 0;
      const range = index?.leaves.get(logical);
      if (index && !range) return;
      const place = `its block ${logical}`;
      const tail = new DirectoryRecord(data, data.length - SMALLEST_RECORD);
      const hasTail = seed !== undefined && tail.isTail && tail.length === SMALLEST_RECORD;
      const first = entries.length;
      const end = hasTail ? tail.at : data.length;
      if (!this.plain) this.readChain(data, start, end, place);
      else if (!this.plain.add(data, start, end, index?.hash, range?.start, range?.end)) this.fault ??= place;
      if (seed !== undefined && !(hasTail && tail.checksum === entriesChecksum(data, seed))) {
        this.fault ??= `${place} fails its checksum`;
      }
      for (let next = first; index && range && next < entries.length; next++) {
        const hash = index.hash(entries[next].hashes ?? entries[next].name);
        if (hash < range.start || hash >= range.end)
          this.fault ??= `its index hides ${quote(entries[next].name)}`;
      }
    });
  }

  private examineLength(map: FileMap): void {
    const { blockSize, superblock } = this.subject;
    let next = 0;
    for (const { logical, length, unwritten } of map.extents) {
      if (logical !== next || unwritten) this.fault ??= `its block ${next} is missing`;
      next += length;
    }
    const spare = map.end - this.inode.size / blockSize;
    const mostSpare = new IdleSuperblockFields(superblock.bytes).directoryPreallocation;
    if (!Number.isInteger(spare) || spare < 0 || spare > mostSpare) this.wrongSize();
  }

  private wrongSize(): void {
    this.fault ??= `its size of ${this.inode.size} bytes disagrees with what it holds`;
  }

  /** Returns where the other entries start. The dots' places say what they are, whatever their names. */
  private readDots(data: Buffer): number {
    const dot = new DirectoryRecord(data);
    const isSound = (record: DirectoryRecord, name: Buffer): boolean =>
      record.isNamed(name) &&
      data[record.name.byteOffset - data.byteOffset + name.length] === 0 &&
      this.isWhole(record, data.length) &&
      this.hasSoundType(record) &&
      [0, FILE_TYPE.directory].includes(record.type);
    // A long "." may have swallowed other entries, unless it ends at "..".
    const endsWell = (): boolean =>
      dot.length <= 2 * SMALLEST_RECORD ||
      (dot.length + SMALLEST_RECORD <= data.length &&
        isSound(new DirectoryRecord(data, dot.length), DOT_DOT));
    const hasDot = isSound(dot, DOT) && dot.inode === this.inode.number && endsWell();
    const dotDot = new DirectoryRecord(data, hasDot ? dot.length : SMALLEST_RECORD);
    const hasDotDot = isSound(dotDot, DOT_DOT);
    if (!hasDot || !hasDotDot) this.fault ??= `its "${hasDot ? '..' : '.'}" is wrong or missing`;
    if (!hasDot && !hasDotDot) return 0;
    this.parent = dotDot.inode;
    return dotDot.at + (hasDotDot ? dotDot.length : SMALLEST_RECORD);
  }

  private isWhole(record: DirectoryRecord, end: number): boolean {
    const { at, length } = record;
    return length % ALIGNMENT === 0 && length >= this.sizeOf(record) && at + length <= end;
  }

  private sizeOf(record: DirectoryRecord): number {
    const hasHashes = this.inode.carriesHashes && record.inode !== 0 && !isDotName(record.name);
    return recordSize(record.nameLength || 1) + (hasHashes ? HASHES_SIZE : 0);
  }

  private mayBeName(name: Buffer): boolean {
    return this.inode.hasFlag(INODE_FLAG.encrypted) ? name.length >= SHORTEST_CIPHERTEXT : isLegalName(name);
  }

  private hasSoundType(record: DirectoryRecord): boolean {
    return record.typeCode === 0 || (this.hasTypes && record.type !== 0);
  }

  private readChain(data: Buffer, start: number, end: number, place: string): void {
    const { inodeCount } = this.subject.geometry;
    const record = new DirectoryRecord(data, start);
    for (let lost = false; record.at < end;) {
      const { at } = record;
      const fits = at + SMALLEST_RECORD <= end;
      const whole = fits && this.isWhole(record, end) && record.inode <= inodeCount;
      if (whole && !lost) {
        if (record.inode !== 0) this.keep(record, place);
        record.at += record.length;
        continue;
      }
      this.fault ??= `the entries in ${place} break off at byte ${at}`;
      // An entry whose length alone is wrong is kept where one is due. Elsewhere all must be right.
      const size = fits ? this.sizeOf(record) : 0;
      const isEntry: boolean =
        fits &&
        (whole || !lost) &&
        at + size <= end &&
        record.inode > 0 &&
        record.inode <= inodeCount &&
        this.mayBeName(record.name) &&
        this.hasSoundType(record);
      if (isEntry) this.keep(record, place);
      lost = !(isEntry && whole);
      record.at += isEntry ? (whole ? record.length : size) : ALIGNMENT;
    }
  }

  private keep(record: DirectoryRecord, place: string): void {
    const { inode, name } = record;
    const isTyped = this.hasSoundType(record);
    if (!isTyped) this.fault ??= `the entry ${quote(name)} in ${place} has an impossible type`;
    // A stray "." or ".." for a directory is a copy of the real thing. One for a file is a name.
    if (isDotName(name) && (inode === this.inode.number || inode === this.parent)) {
      this.fault ??= `${place} holds a stray ${quote(name)}`;
    } else {
      const hashes = this.inode.carriesHashes ? Buffer.concat([record.hashes], HASHES_SIZE) : undefined;
      this.entries.push({ inode, name: Buffer.from(name), type: isTyped ? record.type : 0, hashes });
    }
  }
}
