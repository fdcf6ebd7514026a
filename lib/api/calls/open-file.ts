/** What a file descriptor stands for: an inode that stays alive until `close`, a position and flags. */
import { constants } from 'node:fs';
import { type AttributeChanges, setAttributes } from '../../core/files/status.js';
import { readFile, regularFile, writeFile } from '../../core/files/file.js';
import { assertChangeable } from '../../core/attributes/inode-rules.js';
import { create } from '../../core/directories/namespace.js';
import { resolveParent, resolvePath, withoutFinalSlashes, type Place } from '../../core/paths/paths.js';
import {
  ACCESS,
  assertAccess,
  assertMayCreate,
  changeAttributes,
  dropPrivileges,
} from '../../core/paths/permissions.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError } from '../../errors.js';
import { FILE_TYPE, INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { SYNC_FLAGS } from '../arguments.js';
import { throwIfAborted, withCode } from '../errors.js';
import type { Steps } from '../session.js';
import { afterChange, afterNaming } from './sync-flags.js';

const { O_APPEND, O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_RDWR, O_TRUNC, O_WRONLY } = constants;
/** The most that one step moves. */
export const CHUNK_SIZE = 2 ** 20;
/** Node's limit for `readFile`. */
const MAX_WHOLE_FILE = 2 ** 31 - 1;

export class OpenFile {
  readonly number: number;
  private position = 0;

  constructor(
    private readonly volume: Volume,
    path: Buffer,
    private readonly flags: number,
    mode = 0o666,
  ) {
    const { inode, created } = flags & O_CREAT ? this.findOrCreate(path, mode) : this.find(path);
    this.number = inode.number;
    if (!created) this.admit(inode);
    if (!created && flags & O_TRUNC) this.resize(0);
    volume.orphans.retain(this.number);
  }

  get inode(): Inode {
    return this.volume.inode(this.number);
  }

  /** Without a position, reads from the file's own and moves that. */
  *read(target: Buffer, position?: number, signal?: AbortSignal): Steps<number> {
    if (!this.readable) throw new InodefsError('EBADF', 'the file is not open for reading');
    for (let done = 0; ; yield) {
      throwIfAborted(signal);
      const part = target.subarray(done, done + CHUNK_SIZE);
      const count = readFile(
        this.volume,
        this.number,
        part,
        position === undefined ? this.position : position + done,
      );
      if (position === undefined) this.position += count;
      done += count;
      if (done === target.length || count < part.length) return done;
    }
  }

  *readToEnd(signal?: AbortSignal): Steps<Buffer> {
    const size = Math.max(0, regularFile(this.volume, this.number).size - this.position);
    if (size > MAX_WHOLE_FILE) {
      throw withCode(new RangeError(`File size (${size}) is greater than 2 GiB`), 'ERR_FS_FILE_TOO_LARGE');
    }
    const contents = Buffer.allocUnsafe(size);
    return contents.subarray(0, yield* this.read(contents, undefined, signal));
  }

  /** Writes all of `data` or fails: a caller that ignores the count cannot miss a full volume. */
  *write(data: Buffer, position?: number, signal?: AbortSignal): Steps<number> {
    if (!this.writable) throw new InodefsError('EBADF', 'the file is not open for writing');
    const start = this.flags & O_APPEND ? this.inode.size : (position ?? this.position);
    if (data.length > 0) dropPrivileges(this.volume, this.inode);
    for (let done = 0; done < data.length; yield) {
      throwIfAborted(signal);
      done += writeFile(this.volume, this.number, data.subarray(done, done + CHUNK_SIZE), start + done);
      if (position === undefined) this.position = start + done;
    }
    this.settle();
    return data.length;
  }

  truncate(size: number): void {
    if (!this.writable) throw new InodefsError('EINVAL', 'the file is not open for writing');
    this.resize(size);
  }

  change(changes: AttributeChanges): void {
    changeAttributes(this.volume, this.inode, changes);
    afterChange(this.volume, this.number);
  }

  close(): void {
    this.volume.orphans.release(this.number);
  }

  private get readable(): boolean {
    return !(this.flags & O_WRONLY);
  }

  private get writable(): boolean {
    return (this.flags & (O_WRONLY | O_RDWR)) !== 0;
  }

  private resize(size: number): void {
    this.volume.transact(() =>
      dropPrivileges(this.volume, setAttributes(this.volume, this.number, { size })),
    );
    this.settle();
  }

  /** Makes a change of the contents durable, if the flags of this opening or of the file ask for that. */
  private settle(): void {
    if (this.flags & SYNC_FLAGS) this.volume.sync();
    else afterChange(this.volume, this.number);
  }

  private find(path: Buffer): { inode: Inode; created: boolean } {
    return { inode: resolvePath(this.volume, path, { follow: !(this.flags & O_NOFOLLOW) }), created: false };
  }

  private findOrCreate(path: Buffer, mode: number): { inode: Inode; created: boolean } {
    const { volume, flags } = this;
    if (flags & O_DIRECTORY) throw new InodefsError('EINVAL', 'open cannot create a directory');
    const place = placeForFile(volume, path, !(flags & (O_EXCL | O_NOFOLLOW)));
    if (place.inode && flags & O_EXCL) throw new InodefsError('EEXIST', 'the file exists');
    if (place.wantsDirectory || place.inode?.isDirectory)
      throw new InodefsError('EISDIR', 'it names a directory');
    if (place.inode) return { inode: place.inode, created: false };
    assertMayCreate(volume, place.parent);
    const inode = create(volume, place.parent, place.name, FILE_TYPE.file | mode);
    afterNaming(volume, place.parent);
    return { inode, created: true };
  }

  private admit(inode: Inode): void {
    const changes = this.writable || (this.flags & O_TRUNC) !== 0;
    if (this.flags & O_DIRECTORY && !inode.isDirectory)
      throw new InodefsError('ENOTDIR', 'it is not a directory');
    if (inode.isSymlink) throw new InodefsError('ELOOP', 'it is a symlink');
    if (!inode.isFile && !inode.isDirectory) {
      throw new InodefsError('ENXIO', 'a device, FIFO or socket has no contents in an image');
    }
    if (changes || inode.isFile) regularFile(this.volume, inode.number);
    if (changes) assertChangeable(inode, this.flags & O_APPEND ? INODE_FLAG.appendOnly : 0);
    assertAccess(this.volume, inode, (this.readable ? ACCESS.read : 0) | (changes ? ACCESS.write : 0));
  }
}

/** Where `open` would create a file. A final slash rules that out, whatever is there. */
export function placeForFile(volume: Volume, path: Buffer, follow: boolean): Place {
  const bare = withoutFinalSlashes(path);
  if (bare.length === path.length) return resolveParent(volume, path, { follow });
  resolveParent(volume, bare);
  throw new InodefsError('EISDIR', 'a path that ends in a slash names a directory');
}

/** Closes the file, however `work` ends. */
export function* withFile<T>(file: OpenFile, work: (file: OpenFile) => Steps<T>): Steps<T> {
  try {
    return yield* work(file);
  } finally {
    file.close();
  }
}
