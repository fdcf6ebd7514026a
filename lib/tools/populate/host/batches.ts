/**
 * The system calls for many files at once, with the results in shared memory. They go straight to the
 * C library and name each file from its open directory, which takes half the time of Node's calls.
 * Only the ordinary case is handled here: any other is left to Node's calls, and to their errors.
 */
import fs from 'node:fs';
import { ERRNO } from '../../../errors.js';
import { systemCall } from '../../../host/system-calls.js';
import { clear } from '../../../tree.js';
import { hostPath, HostReader, READ_FLAGS } from './reader.js';

export type Batch = StatusBatch | DataBatch;

interface StatusBatch {
  /** From a `FileList`. */
  readonly files: string;
  /** Gets a `RECORD` for each file. */
  readonly records: Int32Array;
}

interface DataBatch {
  readonly files: string;
  readonly bytes: Uint8Array;
  /** For each file: its size, and the start and end of its room in `bytes`. */
  readonly places: Int32Array;
}

/** Files as one string, which is quick to send to a thread: each directory, ending in "/", then its names. */
export class FileList {
  count = 0;
  private readonly parts: string[] = [];
  private directory: string | undefined;

  add(directory: string, name: string): void {
    if (directory !== this.directory) this.parts.push((this.directory = directory));
    this.parts.push(name);
    this.count++;
  }

  toString(): string {
    return this.parts.join('\0');
  }
}

/**
 * The words of a record. The mode is 0 unless the file is plain: regular, with one name, without holes or
 * attributes, and with a size and times that fit a word. `inode` is the low word of its number.
 */
export const RECORD = { mode: 0, uid: 1, gid: 2, size: 3, inode: 4, mtime: 5, atime: 7, words: 9 };
/** The same in a `struct statx`. A time is two words of seconds, then the nanoseconds. */
const STATX = {
  links: 4,
  uid: 5,
  gid: 6,
  mode: 7,
  inode: 8,
  size: 10,
  sectors: 12,
  atime: 16,
  mtime: 28,
  words: 64,
};
const BASIC_FIELDS = 0x7ff;
const NO_FOLLOW = 0x100;
const O_CLOEXEC = 0o2000000;
const SECTOR = 512;
const { S_IFMT, S_IFREG, O_RDONLY, O_DIRECTORY } = fs.constants;

export const runBatch = (batch: Batch): void => ('records' in batch ? readStatus(batch) : readData(batch));

function readStatus({ files, records }: StatusBatch): void {
  const [statx, listXattrs] = [systemCall('statx'), systemCall('listXattrs')];
  if (!statx || !listXattrs) return;
  const cString = cStringsFor(files);
  const status = new Int32Array(STATX.words);
  const fitsWord = (at: number): boolean => status[at] >= 0 && status[at + 1] === 0;
  forEachFile(files, (descriptor, directory, name, index) => {
    const isPlain =
      statx(descriptor, cString(name), NO_FOLLOW, BASIC_FIELDS, status) === 0 &&
      (status[STATX.mode] & S_IFMT) === S_IFREG &&
      status[STATX.links] === 1 &&
      fitsWord(STATX.size) &&
      fitsWord(STATX.mtime) &&
      fitsWord(STATX.atime) &&
      status[STATX.sectors] * SECTOR >= status[STATX.size];
    if (!isPlain) return;
    const listed = listXattrs(cString(directory + name), status, 0);
    if (listed !== 0 && listed !== -ERRNO.ENOTSUP) return;
    const at = index * RECORD.words;
    records[at + RECORD.mode] = status[STATX.mode] & 0xffff;
    records[at + RECORD.uid] = status[STATX.uid];
    records[at + RECORD.gid] = status[STATX.gid];
    records[at + RECORD.size] = status[STATX.size];
    records[at + RECORD.inode] = status[STATX.inode];
    records[at + RECORD.mtime] = status[STATX.mtime];
    records[at + RECORD.mtime + 1] = status[STATX.mtime + 2];
    records[at + RECORD.atime] = status[STATX.atime];
    records[at + RECORD.atime + 1] = status[STATX.atime + 2];
  });
}

function readData({ files, bytes: { buffer }, places }: DataBatch): void {
  const cString = cStringsFor(files);
  const bytes = Buffer.from(buffer);
  const [openAt, read, close] = [systemCall('openAt'), systemCall('read'), systemCall('close')];
  forEachFile(files, (descriptor, directory, name, index) => {
    const size = places[3 * index];
    const start = places[3 * index + 1];
    const end = places[3 * index + 2];
    const file = openAt?.(descriptor, cString(name), READ_FLAGS | O_CLOEXEC) ?? -1;
    if (file >= 0) {
      const count = read!(file, new Uint8Array(buffer, start, end - start), end - start);
      close!(file);
      if (count === size) return clear(bytes, start + size, end);
    }
    const reader = new HostReader(directory + name, size);
    try {
      reader.read(bytes.subarray(start, end), 0);
    } finally {
      reader.close();
    }
  });
}

/** A string reaches C as UTF-8, which is right only for ASCII. */
const cStringsFor = (files: string) => (typeof hostPath(files) === 'string' ? asItIs : asBytes);
const asItIs = (text: string): string => text;
const asBytes = (text: string): Buffer => Buffer.from(`${text}\0`, 'latin1');

/** `descriptor` is the directory's, or -1 if it cannot be opened. */
function forEachFile(
  files: string,
  visit: (descriptor: number, directory: string, name: string, index: number) => void,
): void {
  let [descriptor, directory, index] = [-1, '', 0];
  try {
    for (const part of files.split('\0')) {
      if (part[part.length - 1] === '/') {
        if (descriptor >= 0) fs.closeSync(descriptor);
        descriptor = openDirectory((directory = part));
      } else {
        visit(descriptor, directory, part, index++);
      }
    }
  } finally {
    if (descriptor >= 0) fs.closeSync(descriptor);
  }
}

function openDirectory(path: string): number {
  try {
    return fs.openSync(hostPath(path), O_RDONLY | O_DIRECTORY);
  } catch {
    return -1;
  }
}
