/**
 * A directory block is a chain of records that covers it exactly. A record with inode 0 is free,
 * and so is the slack after a name. With checksums, a block of names ends in a record that holds one.
 */
import { crc32c } from '../checksum.js';
import { FILE_TYPE } from '../inodes/inode.js';
import { clear, readU32, struct, u16, u32, u8, type Field } from '../struct.js';

export const MAX_NAME_LENGTH = 255;
export const DOT = Buffer.from('.');
export const DOT_DOT = Buffer.from('..');

export const SLASH = 0x2f;
const HEADER_SIZE = 8;
export const TAIL_SIZE = 12;
/** A hash and a minor hash. */
export const HASHES_SIZE = 8;
const TAIL_TYPE_CODE = 0xde;
export const TYPES_BY_CODE: readonly number[] = [
  0,
  FILE_TYPE.file,
  FILE_TYPE.directory,
  FILE_TYPE.character,
  FILE_TYPE.block,
  FILE_TYPE.fifo,
  FILE_TYPE.socket,
  FILE_TYPE.symlink,
];

export interface DirectoryEntry {
  readonly inode: number;
  readonly name: Buffer;
  /** A FILE_TYPE value, or 0 where the volume does not record types. */
  readonly type: number;
  /** Only in a directory whose entries carry them. */
  readonly hashes?: Buffer;
}

const LARGEST_BLOCK = 0x10000;
const WHOLE_BLOCK = 0xffff;
const storedLength = u16(0x4);

/** A record that fills a 64 KiB block is too long for 16 bits. It stores 65535, or from older writers 0. */
export const recordLength: Field<number> = {
  offset: storedLength.offset,
  read(bytes, at) {
    const length = storedLength.read(bytes, at);
    return (length === 0 || length === WHOLE_BLOCK) && bytes.length === LARGEST_BLOCK
      ? LARGEST_BLOCK
      : length;
  },
  write: (bytes, at, length) =>
    storedLength.write(bytes, at, length === LARGEST_BLOCK ? WHOLE_BLOCK : length),
};

const fields = {
  inode: u32(0x0),
  length: recordLength,
  nameLength: u8(0x6),
  typeCode: u8(0x7),
  /** Only in the tail record. */
  checksum: u32(0x8),
};

export const recordSize = (nameLength: number): number => (HEADER_SIZE + nameLength + 3) & ~3;

export const entrySize = ({ name, hashes }: DirectoryEntry): number =>
  recordSize(name.length) + (hashes ? HASHES_SIZE : 0);

/** "." and "..", with which every directory starts. */
export const dotEntries = (inode: number, parent: number, type: number): DirectoryEntry[] => [
  { inode, name: DOT, type },
  { inode: parent, name: DOT_DOT, type },
];

export const isDotName = (name: Buffer): boolean =>
  name.length <= 2 && name[0] === DOT[0] && name[name.length - 1] === DOT[0];

/** A name as messages show it. */
export const quote = (name: Buffer): string => JSON.stringify(name.toString());

/** Not empty, and without a NUL or a slash. */
export function isLegalName(bytes: Buffer, start = 0, length = bytes.length): boolean {
  for (let at = start, end = start + length; at < end; at++)
    if (bytes[at] === 0 || bytes[at] === SLASH) return false;
  return length > 0;
}

/** A cursor over the records of one block. */
export class DirectoryRecord extends struct(fields) {
  /** A view into the block. */
  get name(): Buffer {
    return this.bytes.subarray(this.at + HEADER_SIZE, this.at + HEADER_SIZE + this.nameLength);
  }

  /** A view of what follows the name, in a directory whose entries carry their hashes. */
  get hashes(): Buffer {
    const start = this.at + recordSize(this.nameLength);
    return this.bytes.subarray(start, start + HASHES_SIZE);
  }

  get type(): number {
    return TYPES_BY_CODE[this.typeCode] ?? 0;
  }

  set type(type: number) {
    this.typeCode = Math.max(TYPES_BY_CODE.indexOf(type), 0);
  }

  get used(): number {
    return this.inode === 0 ? 0 : recordSize(this.nameLength);
  }

  get isTail(): boolean {
    return (
      this.at === this.bytes.length - TAIL_SIZE &&
      this.inode === 0 &&
      this.nameLength === 0 &&
      this.typeCode === TAIL_TYPE_CODE
    );
  }

  /** Moves to the next record, or stays and returns false at the last. */
  advance(): boolean {
    const { length } = this;
    if (length === 0 || this.at + length + recordSize(1) > this.bytes.length) return false;
    this.at += length;
    return true;
  }

  isNamed(name: Buffer): boolean {
    return this.inode !== 0 && this.name.equals(name);
  }

  /** Stores the entry in this record's free space, which must suffice, and moves to it. */
  insert(entry: DirectoryEntry, used = this.used): void {
    const { length } = this;
    if (used > 0) this.length = used;
    this.at += used;
    this.length = length - used;
    this.inode = entry.inode;
    this.nameLength = entry.name.length;
    this.type = entry.type;
    this.bytes.set(entry.name, this.at + HEADER_SIZE);
  }

  /** Wipes the name and gives the space to the record before, if there is one. */
  remove(): void {
    const { bytes, at, length } = this;
    const previous = new DirectoryRecord(bytes);
    for (let next; (next = nextRecord(bytes, previous.at)) < at;) previous.at = next;
    clear(bytes, at, at + length);
    previous.length = at + length - previous.at;
  }
}

// These walk a whole block for each name, so they read its bytes themselves.
const [LENGTH_AT, NAME_LENGTH_AT] = [fields.length.offset, fields.nameLength.offset];

/** Whatever a record that fills a 64 KiB block stores, this leads past that block's last record. */
const nextRecord = (data: Buffer, at: number): number =>
  at + (data[at + LENGTH_AT] | (data[at + LENGTH_AT + 1] << 8) || LARGEST_BLOCK);

export function findRecord(data: Buffer, name: Buffer): DirectoryRecord | undefined {
  const { length } = name;
  for (let at = 0, end = data.length - HEADER_SIZE; at < end; at = nextRecord(data, at)) {
    if (data[at + NAME_LENGTH_AT] !== length) continue;
    let index = length - 1;
    while (index >= 0 && data[at + HEADER_SIZE + index] === name[index]) index--;
    if (index < 0 && readU32(data, at) !== 0) return new DirectoryRecord(data, at);
  }
  return undefined;
}

/** The first record with room for the name. */
export function findRoom(data: Buffer, name: Buffer): DirectoryRecord | undefined {
  const needed = recordSize(name.length);
  for (let at = 0, next, end = data.length - HEADER_SIZE; at < end; at = next) {
    next = nextRecord(data, at);
    const spare = next - at - needed;
    if (spare < 0 || (spare < recordSize(data[at + NAME_LENGTH_AT]) && readU32(data, at) !== 0)) continue;
    const record = new DirectoryRecord(data, at);
    if (!record.isTail) return record;
  }
  return undefined;
}

/** The entries in use, each with its offset in the block. */
export function readEntries(data: Buffer): (DirectoryEntry & { readonly at: number })[] {
  const entries = [];
  const record = new DirectoryRecord(Buffer.from(data));
  do {
    const { inode, at } = record;
    if (inode !== 0) entries.push({ inode, name: record.name, type: record.type, at });
  } while (record.advance());
  return entries;
}

/** What is wrong with the chain of records, if anything. */
export function recordFault(data: Buffer, inodeCount: number, encrypted = false): string | undefined {
  const record = new DirectoryRecord(data);
  do {
    const { at, length, inode, nameLength } = record;
    if (length % 4 !== 0 || length < recordSize(nameLength || 1) || at + length > data.length) {
      return `the entry at byte ${at} has the impossible length ${length}`;
    }
    if (inode > inodeCount) return `the entry at byte ${at} names inode ${inode}, which does not exist`;
    if (inode !== 0 && (encrypted ? nameLength === 0 : !isLegalName(data, at + HEADER_SIZE, nameLength))) {
      return `the entry at byte ${at} has an illegal name`;
    }
  } while (record.advance());
  return record.at + record.length === data.length ? undefined : 'its entries do not fill it';
}

/** The record that holds the checksum. Index blocks have none. */
export function findTail(data: Buffer): DirectoryRecord | undefined {
  let at = 0;
  for (let next, end = data.length - TAIL_SIZE; (next = nextRecord(data, at)) <= end;) at = next;
  const record = new DirectoryRecord(data, at);
  return record.isTail ? record : undefined;
}

export function entriesChecksum(data: Buffer, seed: number): number {
  return crc32c(seed, data.subarray(0, data.length - TAIL_SIZE));
}

/** Replaces the block's contents with the entries, which must fit, and seals it. */
export function formatDirectoryBlock(
  data: Buffer,
  entries: readonly DirectoryEntry[],
  checksumSeed: number | undefined,
): void {
  const end = data.length - (checksumSeed === undefined ? 0 : TAIL_SIZE);
  const record = new DirectoryRecord(data.fill(0));
  record.length = end;
  let used = 0;
  for (const entry of entries) {
    record.insert(entry, used);
    entry.hashes?.copy(record.hashes);
    used = entrySize(entry);
  }
  if (checksumSeed === undefined) return;
  const tail = new DirectoryRecord(data, end);
  tail.length = TAIL_SIZE;
  tail.typeCode = TAIL_TYPE_CODE;
  tail.checksum = entriesChecksum(data, checksumSeed);
}
