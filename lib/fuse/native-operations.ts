/**
 * fuse-native's path operations, as calls on the adapter.
 *
 * A file handle is the inode number, retained from open to release. Each operation is synchronous
 * and answers exactly once. Names arrive decoded as UTF-8, so one with a replacement character may
 * have lost bytes, and is refused.
 */
import { ERRNO, InodefsError } from '../errors.js';
import { MAX_NAME_LENGTH } from '../layout/directory-entry.js';
import { packDevice, ROOT_INODE, type Inode, type Timestamp } from '../layout/inode.js';
import type { Adapter } from './adapter.js';
import { NO_ID } from '../core/caller.js';

export type NativeOperations = Record<string, (...values: unknown[]) => void>;

/** These answer with a count in place of a status. */
const TRANSFERS = ['read', 'write', 'getxattr', 'listxattr'];

/** `isOpen` turns false before the volume closes: a lazily unmounted directory still sends requests. */
export function nativeOperations(adapter: Adapter, isOpen: () => boolean): NativeOperations {
  const operations: NativeOperations = {};
  for (const [name, operation] of Object.entries(pathOperations(adapter))) {
    operations[name] = (...values) => {
      const reply = values.pop() as (status: unknown, ...results: unknown[]) => void;
      let result: unknown;
      try {
        if (!isOpen()) throw new InodefsError('EIO', 'the image is no longer mounted');
        result = (operation as (...values: unknown[]) => unknown)(...values);
      } catch (error) {
        return reply(-adapter.errno(error));
      }
      if (TRANSFERS.includes(name)) reply(result);
      else if (Array.isArray(result)) reply(0, ...(result as unknown[]));
      else reply(0, result);
    };
  }
  return operations;
}

function pathOperations(adapter: Adapter) {
  function resolve(path: string): number {
    let number = ROOT_INODE;
    for (const name of path.split('/').filter(Boolean)) {
      const inode = adapter.lookup(number, encode(name));
      if (!inode) throw new InodefsError('ENOENT', `${path} does not exist`);
      number = inode.number;
    }
    return number;
  }

  function entry(path: string): [parent: number, name: Buffer] {
    const slash = path.lastIndexOf('/');
    return [resolve(path.slice(0, slash)), encode(path.slice(slash + 1))];
  }

  function open(number: number): number {
    adapter.retain(number);
    return number;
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
    open: (path: string) => open(resolve(path)),
    create: (path: string, mode: number) => open(adapter.create(...entry(path), mode).number),
    release: (_path: string, handle: number) => adapter.forget(handle),
    read: (_path: string, handle: number, target: Buffer, length: number, position: number) =>
      adapter.read(accessed(handle), target.subarray(0, length), position),
    write: (_path: string, handle: number, data: Buffer, length: number, position: number) =>
      adapter.write(handle, data.subarray(0, length), position),
    fsync: () => adapter.fsync(),
    fsyncdir: () => adapter.fsync(),
    truncate: (path: string, size: number) => void adapter.setattr(resolve(path), { size }),
    ftruncate: (_path: string, handle: number, size: number) => void adapter.setattr(handle, { size }),
    chmod: (path: string, mode: number) => void adapter.setattr(resolve(path), { mode }),
    chown: (path: string, uid: number, gid: number) =>
      void adapter.setattr(resolve(path), {
        ...(uid >>> 0 !== NO_ID && { uid }),
        ...(gid >>> 0 !== NO_ID && { gid }),
      }),
    utimens: (path: string, atime: number, mtime: number) =>
      void adapter.setattr(resolve(path), { atime: toTimestamp(atime), mtime: toTimestamp(mtime) }),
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
    unlink: (path: string) => adapter.unlink(...entry(path)),
    rmdir: (path: string) => adapter.rmdir(...entry(path)),
    rename: (path: string, newPath: string) => adapter.rename(...entry(path), ...entry(newPath)),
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

function encode(text: string): Buffer {
  if (text.includes('\ufffd')) {
    throw new InodefsError('EINVAL', 'the fuse-native transport only carries names in UTF-8');
  }
  return Buffer.from(text);
}

function describe(inode: Inode, adapter: Adapter) {
  return {
    ino: inode.number,
    mode: inode.mode,
    uid: adapter.shownUid(inode),
    gid: adapter.shownGid(inode),
    size: inode.size,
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
