/** The host's side of a copy. Paths are bytes. The open image is never read as a source nor replaced. */
import fs from 'node:fs';
import { joinPath } from '../../core/paths/paths.js';
import { InodefsError } from '../../errors.js';
import { quote } from '../../layout/directories/entry.js';
import { FILE_TYPE, FILE_TYPE_MASK, type Timestamp } from '../../layout/inodes/inode.js';
import { isZero } from '../../layout/struct.js';
import { CHUNK_SIZE, typeOf } from './copy.js';
import type { Attributes, Chunk, CopyObserver, Destination, Original, Slot } from './copy.js';
import { deviceOf, seekInFile, timestampOf, withFakedStatus } from '../host-files.js';
import { pourChunks, streamChunks } from './host-streams.js';

const { O_RDONLY, O_WRONLY, O_NOFOLLOW, O_NONBLOCK, W_OK, X_OK } = fs.constants;
const PAGE_SIZE = 4096;

const pathOf = ({ directory, name }: Slot<Buffer>): Buffer => joinPath(directory, name);

function statusOf(path: Buffer): fs.BigIntStats | undefined {
  const status = fs.lstatSync(path, { bigint: true, throwIfNoEntry: false });
  return status && withFakedStatus(path, status);
}

export class Host implements Destination<Buffer> {
  private readonly image: fs.BigIntStats | undefined;
  private readonly buffer = Buffer.allocUnsafe(CHUNK_SIZE);

  constructor(
    image: string,
    private readonly observer: CopyObserver,
  ) {
    this.image = fs.statSync(image, { bigint: true, throwIfNoEntry: false }); // It may be an address.
  }

  /** What the path leads to, as a file, even if it is a pipe or a device. */
  file(path: Buffer): Original {
    const status = withFakedStatus(path, fs.statSync(path, { bigint: true }), true);
    this.assertNotImage(path, status);
    if (status.isDirectory()) throw new InodefsError('EISDIR', `${quote(path)} is a directory; use -r`);
    const original = this.describe(path, path, status, 0, O_RDONLY);
    if (status.isFile()) return original;
    return { ...original, mode: FILE_TYPE.file | 0o644, chunks: () => streamChunks(path, this.observer) };
  }

  /** Symlinks are taken as they are. */
  *tree(top: Buffer): Generator<Original> {
    const pending = [{ directory: Buffer.alloc(0) as Buffer, name: top, depth: 0 }];
    for (let next; (next = pending.pop());) {
      const { name, depth } = next;
      const path = pathOf(next);
      const status = withFakedStatus(path, fs.lstatSync(path, { bigint: true }));
      if (depth > 0 && this.isImage(status)) {
        this.observer.warn(`skipped ${quote(path)}: the image itself`);
        continue;
      }
      this.assertNotImage(path, status);
      yield this.describe(path, name, status, depth, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
      if (!status.isDirectory()) continue;
      for (const child of this.names(path).reverse())
        pending.push({ directory: path, name: child, depth: depth + 1 });
    }
  }

  /** Writes into a pipe or a device, which cannot be replaced and has no holes. */
  async pour(path: Buffer, chunks: AsyncIterable<Chunk>): Promise<void> {
    this.assertNotImage(path, fs.statSync(path, { bigint: true }));
    await pourChunks(path, chunks, this.observer);
  }

  status(slot: Slot<Buffer>) {
    const status = statusOf(pathOf(slot));
    return status && { isDirectory: status.isDirectory(), uid: Number(status.uid), gid: Number(status.gid) };
  }

  enter(slot: Slot<Buffer>): Buffer {
    return pathOf(slot);
  }

  names(directory: Buffer): Buffer[] {
    return fs.readdirSync(directory, 'buffer').sort((left, right) => left.compare(right));
  }

  create(slot: Slot<Buffer>, original: Original): boolean {
    const path = pathOf(slot);
    if (original.target) fs.symlinkSync(original.target, path);
    else if (typeOf(original) === FILE_TYPE.directory) fs.mkdirSync(path, 0o700);
    else if (typeOf(original) === FILE_TYPE.file) fs.closeSync(fs.openSync(path, 'wx', 0o600));
    else return false;
    return true;
  }

  async fill(slot: Slot<Buffer>, chunks: AsyncIterable<Chunk>): Promise<void> {
    const descriptor = fs.openSync(pathOf(slot), O_WRONLY | O_NOFOLLOW);
    try {
      for await (const { position, data } of chunks) {
        if (data.length === 0) fs.ftruncateSync(descriptor, position);
        for (let done = 0; done < data.length;) {
          done += fs.writeSync(descriptor, data, done, data.length - done, position + done);
        }
      }
    } finally {
      fs.closeSync(descriptor);
    }
  }

  link(existing: Slot<Buffer>, slot: Slot<Buffer>): void {
    fs.linkSync(pathOf(existing), pathOf(slot));
  }

  setAttributes(slot: Slot<Buffer>, attributes: Attributes): void {
    const { mode, atime, mtime } = attributes;
    // Node takes a negative number to mean now, but reads a string as it is.
    const seconds = (time: Timestamp): string => String(time.seconds + time.nanoseconds / 1e9);
    fs.lutimesSync(pathOf(slot), seconds(atime), seconds(mtime));
    if (typeOf(attributes) !== FILE_TYPE.symlink) fs.chmodSync(pathOf(slot), mode & ~FILE_TYPE_MASK);
  }

  assertWritable(slot: Slot<Buffer>): void {
    const path = pathOf(slot);
    const present = statusOf(path);
    fs.accessSync(slot.directory, W_OK | X_OK);
    if (!present) return;
    // The image may be named through a symlink, which must go on leading to it.
    const behind =
      present.isSymbolicLink() && fs.existsSync(path) ? fs.statSync(path, { bigint: true }) : present;
    this.assertNotImage(path, behind);
    if (present.isFile()) fs.accessSync(path, W_OK);
    else if (!present.isSymbolicLink()) throw new InodefsError('EEXIST', `${quote(path)} is a special file`);
  }

  /** Where root replaces a file, the new one gets its owner. */
  inherit(from: Slot<Buffer>, to: Slot<Buffer>): void {
    const old = statusOf(pathOf(to));
    if (old?.isFile() && process.geteuid?.() === 0 && (old.uid || old.gid)) {
      fs.lchownSync(pathOf(from), Number(old.uid), Number(old.gid));
    }
  }

  move(from: Slot<Buffer>, to: Slot<Buffer>): void {
    fs.renameSync(pathOf(from), pathOf(to));
  }

  /** Node's own removal recurses, and a tree can be deeper than the stack. */
  discard(slot: Slot<Buffer>): void {
    const directories: Buffer[] = [];
    const pending = [slot];
    for (let next; (next = pending.pop());) {
      const path = pathOf(next);
      const status = statusOf(path);
      if (status?.isDirectory()) {
        directories.push(path);
        for (const name of this.names(path)) pending.push({ directory: path, name });
      } else if (status) fs.unlinkSync(path);
    }
    for (const directory of directories.reverse()) fs.rmdirSync(directory);
  }

  private isImage(status: fs.BigIntStats): boolean {
    const { image } = this;
    if (!image) return false;
    if (status.isBlockDevice() && image.isBlockDevice()) return status.rdev === image.rdev;
    return status.dev === image.dev && status.ino === image.ino;
  }

  private assertNotImage(path: Buffer, status: fs.BigIntStats): void {
    if (this.isImage(status)) throw new InodefsError('EBUSY', `${quote(path)} is the image itself`);
  }

  private describe(
    path: Buffer,
    name: Buffer,
    status: fs.BigIntStats,
    depth: number,
    flags: number,
  ): Original {
    return {
      name,
      depth,
      mode: Number(status.mode),
      uid: Number(status.uid),
      gid: Number(status.gid),
      size: Number(status.size),
      atime: timestampOf(status.atimeNs),
      mtime: timestampOf(status.mtimeNs),
      device: status.rdev ? deviceOf(status) : undefined,
      target: status.isSymbolicLink() ? fs.readlinkSync(path, 'buffer') : undefined,
      identity: status.nlink > 1 && !status.isDirectory() ? `${status.dev}:${status.ino}` : undefined,
      chunks: () => this.fileChunks(path, flags),
    };
  }

  /** Reads to the true end, since the files of /proc claim to be empty. */
  private *fileChunks(path: Buffer, flags: number): Generator<Chunk> {
    const descriptor = fs.openSync(path, flags);
    try {
      const { size, blocks } = fs.fstatSync(descriptor);
      const sparse = blocks * 512 < size;
      for (let position = 0; ;) {
        if (sparse) position = Math.max(position, seekInFile(descriptor, position, size, 'data') ?? 0);
        const data = this.buffer.subarray(0, fs.readSync(descriptor, this.buffer, 0, CHUNK_SIZE, position));
        yield* sparse && data.length > 0 ? withoutZeros({ position, data }) : [{ position, data }];
        if (data.length === 0) return;
        position += data.length;
      }
    } finally {
      fs.closeSync(descriptor);
    }
  }
}

function* withoutZeros({ position, data }: Chunk): Generator<Chunk> {
  const isHole = (at: number): boolean =>
    at + PAGE_SIZE <= data.length && isZero(data.subarray(at, at + PAGE_SIZE));
  for (let start = 0, end; start < data.length; start = end + PAGE_SIZE) {
    for (end = start; end < data.length && !isHole(end);) end += PAGE_SIZE;
    if (end > start) yield { position: position + start, data: data.subarray(start, end) };
  }
}
