// The system calls that Node lacks. They throw as Node's own do.
import fs from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';

const libc = koffi.load(null);
const AT_FDCWD = -100;

function bind(declaration) {
  const call = libc.func(declaration);
  return (...args) => {
    const result = Number(call(...args));
    if (result !== -1) return result;
    const errno = koffi.errno();
    const code = Object.keys(constants.errno).find((name) => constants.errno[name] === errno);
    throw Object.assign(new Error(`${code}: ${declaration}`), { code, syscall: declaration });
  };
}

export const XATTR = { create: 1, replace: 2 };
export const FALLOCATE = { keepSize: 0x1, punch: 0x3, collapse: 0x8, zero: 0x10 };
export const SEEK = { data: 3, hole: 4 };
export const RENAME = { noReplace: 1, exchange: 2, whiteout: 4 };

const lsetxattr = bind('int lsetxattr(const char *, const char *, void *, size_t, int)');
const lgetxattr = bind('long lgetxattr(const char *, const char *, void *, size_t)');
const llistxattr = bind('long llistxattr(const char *, void *, size_t)');
const renameat2 = bind('int renameat2(int, const char *, int, const char *, unsigned int)');
const utimensat = bind('int utimensat(int, const char *, void *, int)');
const copyFileRange = bind('long copy_file_range(int, void *, int, void *, size_t, unsigned int)');
const mmap = bind('intptr_t mmap(intptr_t, size_t, int, int, int, long)');
const munmap = bind('int munmap(intptr_t, size_t)');
const memcpy = bind('intptr_t memcpy(intptr_t, void *, size_t)');
const fcntl = bind('int fcntl(int, int, ...)');

const linkat = bind('int linkat(int, const char *, int, const char *, int)');
const nameToHandle = bind('int name_to_handle_at(int, const char *, void *, void *, int)');
const openByHandle = bind('int open_by_handle_at(int, void *, int)');

export const openHandle = (mount, handle) => openByHandle(mount, handle, fs.constants.O_RDONLY);
export const removeXattr = bind('int lremovexattr(const char *, const char *)');
export const fallocate = bind('int fallocate(int, int, long, long)');
export const lseek = bind('long lseek(int, long, int)');
export const flock = bind('int flock(int, int)');
export const ioctl = bind('int ioctl(int, unsigned long, ...)');

export function setXattr(file, name, value, flags = 0) {
  lsetxattr(file, name, Buffer.from(value), Buffer.byteLength(value), flags);
}

export function getXattr(file, name, room = lgetxattr(file, name, null, 0)) {
  const value = Buffer.alloc(room);
  return value.toString('latin1', 0, lgetxattr(file, name, value, room));
}

export function listXattrs(file, room = llistxattr(file, null, 0)) {
  const list = Buffer.alloc(room);
  return list
    .toString('utf8', 0, llistxattr(file, list, room))
    .split('\0')
    .slice(0, -1)
    .sort();
}

export const rename = (from, to, flags) => renameat2(AT_FDCWD, from, AT_FDCWD, to, flags);

export function linkOpenFile(descriptor, name) {
  const followLink = 0x400;
  linkat(AT_FDCWD, `/proc/self/fd/${descriptor}`, AT_FDCWD, name, followLink);
}

export function handleOf(file) {
  const handle = Buffer.alloc(8 + 128);
  handle.writeUInt32LE(128);
  nameToHandle(AT_FDCWD, file, handle, Buffer.alloc(4), 0);
  return handle;
}

export function setTimes(file, seconds, nanoseconds = 0) {
  utimensat(AT_FDCWD, file, BigInt64Array.from([seconds, nanoseconds, seconds, nanoseconds], BigInt), 0);
}

export function copyRange(source, from, target, to, length) {
  const [start, destination] = [from, to].map((position) => BigInt64Array.of(BigInt(position)));
  return copyFileRange(source, start, target, destination, length, 0);
}

export function writeThroughMapping(descriptor, position, data) {
  const [readAndWrite, shared] = [3, 1];
  const length = position + data.length;
  const address = mmap(0, length, readAndWrite, shared, descriptor, 0);
  memcpy(address + position, data, data.length);
  munmap(address, length);
}

/** Takes a write lock that belongs to the open file, not to the process, without waiting. */
export function lockRange(descriptor, start, length) {
  const [setOpenFileLock, writeLock] = [37, 1];
  fcntl(descriptor, setOpenFileLock, 'void *', BigInt64Array.from([writeLock, start, length, 0], BigInt));
}

export function withFile(file, flags, action) {
  const descriptor = fs.openSync(file, flags);
  try {
    return action(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
