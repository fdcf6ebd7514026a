/** fuse-native's path operations, as calls on the adapter. Each is synchronous and answers exactly once. */
import { ERRNO, InodefsError } from '../../errors.js';
import { MAX_NAME_LENGTH } from '../../layout/directories/entry.js';
import { shownSize } from '../../layout/inodes/encryption.js';
import { packDevice, type Inode, type Timestamp, NO_ID } from '../../layout/inodes/inode.js';
import type { Adapter } from '../adapter.js';
import { encode, type NativePaths } from './paths.js';

export type NativeOperations = Record<string, (...values: unknown[]) => void>;

/** These answer with a count in place of a status. */
const TRANSFERS = ['read', 'write', 'getxattr', 'listxattr'];

/** What "now" and "unchanged" both become in fuse-native's milliseconds. */
const UNSPECIFIED_TIME = 1073;

/** `isOpen` turns false before the volume closes: a lazily unmounted directory still sends requests. */
export function nativeOperations(
  adapter: Adapter,
  paths: NativePaths,
  isOpen: () => boolean,
): NativeOperations {
  const operations: NativeOperations = {};
  for (const [name, operation] of Object.entries(pathOperations(adapter, paths))) {
    operations[name] = (...values) => {
      const reply = values.pop() as (status: unknown, ...results: unknown[]) => void;
      let result: unknown;
      try {
        if (!isOpen()) throw new InodefsError('EIO', 'the image is no longer mounted');
        result = (operation as (...values: unknown[]) => unknown)(...values);
      } catch (error) {
        return reply(-adapter.failures.errno(error));
      }
      if (TRANSFERS.includes(name)) reply(result);
      else if (Array.isArray(result)) reply(0, ...(result as unknown[]));
      else reply(0, result);
    };
  }
  return operations;
}

function pathOperations(adapter: Adapter, paths: NativePaths) {
  const resolve = (path: string) => paths.resolve(path);
  const entry = (path: string) => paths.entry(path);

  /** The kernel clears set-ID bits itself here, but misses setgid without group execution. */
  function written(number: number): number {
    if (process.geteuid!() !== 0) adapter.clearSetIds(number);
    return number;
  }

  /** Only a write inside the file can be a mapping's, and nobody would hear that such a one was short. */
  function write(number: number, data: Buffer, position: number): number {
    const inside = position + data.length <= adapter.getattr(written(number)).size;
    return inside ? adapter.writeAll(number, data, position) : adapter.write(number, data, position);
  }

  function setTimes(number: number, ...given: [number, number]): void {
    const [atime, mtime] = given.map((time) => (time === UNSPECIFIED_TIME ? undefined : toTimestamp(time)));
    adapter.setattr(number, atime || mtime ? { atime, mtime } : { atime: 'now', mtime: 'now' });
  }

  function accessed(number: number): number {
    adapter.accessed(number);
    return number;
  }

  return {
    getattr: (path: string) => describe(adapter.getattr(resolve(path)), adapter),
    access: (path: string, wanted: number) => adapter.access(resolve(path), wanted),
    readdir(path: string) {
      const names: string[] = [];
      const attributes: { ino: number; mode: number }[] = [];
      adapter.readdir(accessed(resolve(path)), 0, (name, ino, mode) => {
        names.push(name.toString());
        attributes.push({ ino, mode });
        return true;
      });
      return [names, attributes];
    },
    statfs() {
      const usage = adapter.statfs();
      return {
        bsize: usage.blockSize,
        frsize: usage.blockSize,
        blocks: usage.blocks,
        bfree: usage.freeBlocks,
        bavail: usage.availableBlocks,
        files: usage.inodes,
        ffree: usage.freeInodes,
        favail: usage.freeInodes,
        namemax: MAX_NAME_LENGTH,
      };
    },
    open: (path: string) => paths.handle(path, adapter.open(resolve(path))),
    create: (path: string, mode: number) => paths.handle(path, adapter.create(...entry(path), mode).number),
    release: (path: string, handle: number) => paths.release(path, handle),
    read: (_path: string, handle: number, target: Buffer, length: number, position: number) =>
      adapter.read(accessed(handle), target.subarray(0, length), position),
    write: (_path: string, handle: number, data: Buffer, length: number, position: number) =>
      write(handle, data.subarray(0, length), position),
    fsync: () => adapter.fsync(),
    fsyncdir: () => adapter.fsync(),
    truncate: (path: string, size: number) => void adapter.setattr(written(resolve(path)), { size }),
    ftruncate: (_path: string, handle: number, size: number) =>
      void adapter.setattr(written(handle), { size }),
    chmod: (path: string, mode: number) => void adapter.setattr(resolve(path), { mode }),
    chown: (path: string, uid: number, gid: number) =>
      void adapter.setattr(resolve(path), {
        ...(uid >>> 0 !== NO_ID && { uid }),
        ...(gid >>> 0 !== NO_ID && { gid }),
      }),
    utimens: (path: string, atime: number, mtime: number) => setTimes(resolve(path), atime, mtime),
    getxattr: (path: string, name: string, target: Buffer) =>
      deliver(adapter.getxattr(resolve(path), encode(name), target.length), target),
    listxattr: (path: string, target: Buffer) =>
      deliver(adapter.listxattr(resolve(path), target.length), target),
    setxattr: (path: string, name: string, value: Buffer, _position: number, flags: number) =>
      adapter.setxattr(resolve(path), encode(name), value, flags),
    removexattr: (path: string, name: string) => adapter.removexattr(resolve(path), encode(name)),
    mkdir: (path: string, mode: number) => void adapter.mkdir(...entry(path), mode),
    mknod: (path: string, mode: number, device: number) =>
      void adapter.mknod(...entry(path), mode, device >>> 0),
    symlink: (target: string, path: string) => void adapter.symlink(...entry(path), encode(target)),
    readlink: (path: string) => asText(adapter.readlink(accessed(resolve(path)))),
    link: (existing: string, path: string) => void adapter.link(resolve(existing), ...entry(path)),
    unlink: (path: string) => paths.unlink(path),
    rmdir: (path: string) => paths.rmdir(path),
    rename: (path: string, newPath: string) => paths.rename(path, newPath),
  };
}

function deliver(value: Buffer | undefined, target: Buffer): number {
  value?.copy(target);
  return value?.length ?? -ERRNO.ENODATA;
}

function asText(bytes: Buffer): string {
  const text = bytes.toString();
  encode(text);
  return text;
}

function describe(inode: Inode, adapter: Adapter) {
  return {
    ino: inode.number,
    mode: inode.mode,
    uid: adapter.owners.shown('uid', inode.uid),
    gid: adapter.owners.shown('gid', inode.gid),
    size: shownSize(inode),
    nlink: inode.linkCount,
    rdev: inode.isDevice ? packDevice(inode.device) : 0,
    blksize: adapter.blockSize,
    blocks: inode.shownSectors(adapter.blockSize),
    atime: toDate(inode.atime),
    mtime: toDate(inode.mtime),
    ctime: toDate(inode.ctime),
  };
}

/** fuse-native reports times unsigned, so one before 1970 shows as 1970. */
function toDate({ seconds, nanoseconds }: Timestamp): Date {
  return new Date(Math.max(0, seconds * 1000 + Math.floor(nanoseconds / 1e6)));
}

function toTimestamp(milliseconds: number): Timestamp {
  const seconds = Math.floor(milliseconds / 1000);
  return { seconds, nanoseconds: (milliseconds - seconds * 1000) * 1e6 };
}
