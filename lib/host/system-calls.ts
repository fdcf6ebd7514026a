/**
 * The system calls that Node lacks, on little-endian Linux. koffi is optional and slow to load, so it
 * is loaded when a call is first asked for. Where it is missing, every call is `undefined`.
 */
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { endianness } from 'node:os';
import type * as Koffi from 'koffi';
import { InodefsError } from '../errors.js';

/** The size of a pointer. */
export const WORD_SIZE = process.arch.endsWith('64') ? 8 : 4;

const ON_ANY_MACHINE = {
  changeDirectory: 'int fchdir(int)',
  chroot: 'int chroot(const char *)',
  close: 'int close(int)',
  eventfd: 'int eventfd(unsigned int, int)',
  fcntlNumber: 'int fcntl(int, int, long)',
  memoryFile: 'int memfd_create(const char *, unsigned int)',
  getForeground: 'int tcgetpgrp(int)',
  getGroup: 'int getpgid(int)',
  kill: 'int kill(int, int)',
  mount: 'int mount(const char *, const char *, const char *, unsigned long, const char *)',
  peerName: 'int getpeername(int, void *, void *)',
  poll: 'int poll(void *, unsigned long, int)',
  read: 'long read(int, void *, size_t)',
  receiveMessage: 'long recvmsg(int, void *, int)',
  setForeground: 'int tcsetpgrp(int, int)',
  setGroup: 'int setpgid(int, int)',
  signal: 'intptr_t signal(int, intptr_t)',
  socketPair: 'int socketpair(int, int, int, void *)',
  spawn: 'int posix_spawn(void *, void *, intptr_t, intptr_t, void *, void *)',
  statx: 'int statx(int, const char *, int, unsigned int, void *)',
  unmount: 'int umount2(const char *, int)',
  wait: 'int waitpid(int, void *, int)',
  write: 'long write(int, const void *, size_t)',
  yield: 'int sched_yield()',
};
const ON_64_BITS = {
  fadvise: 'int posix_fadvise(int, int64_t, int64_t, int)',
  fallocate: 'int fallocate(int, int, int64_t, int64_t)',
  fcntl: 'int fcntl(int, int, void *)',
  flock: 'int flock(int, int)',
  getXattr: 'int64_t lgetxattr(void *, void *, void *, size_t)',
  ioctl: 'int ioctl(int, unsigned long, void *)',
  linkAt: 'int linkat(int, void *, int, void *, int)',
  listXattrs: 'int64_t llistxattr(const char *, void *, size_t)',
  lseek: 'int64_t lseek(int, int64_t, int)',
  openAt: 'int openat(int, const char *, int)',
  syncFileRange: 'int sync_file_range(int, int64_t, int64_t, unsigned int)',
};
type Name = keyof typeof ON_ANY_MACHINE | keyof typeof ON_64_BITS;
const DECLARATIONS: Partial<Record<Name, string>> = { ...ON_ANY_MACHINE, ...(WORD_SIZE === 8 && ON_64_BITS) };

type Value = number | string | ArrayBufferView;

/** Gives the call's result, or its errno negated. */
export interface SystemCall {
  (...values: Value[]): number;
  /** The same on a thread of Node's pool. */
  onAnotherThread(...values: Value[]): Promise<number>;
}

const bound = new Map<Name, SystemCall | undefined>();
let library: { koffi: typeof Koffi; system: Koffi.LibraryHandle } | undefined;
let lack = 'this is not little-endian Linux';

export function systemCall(name: Name): SystemCall | undefined {
  if (!bound.has(name)) bound.set(name, bind(DECLARATIONS[name]));
  return bound.get(name);
}

/** Throws ENOSYS where the call is not to be had. */
export function demandSystemCall(name: Name): SystemCall {
  const call = systemCall(name);
  if (!call) throw new InodefsError('ENOSYS', `the kernel transport needs koffi (${lack})`);
  return call;
}

/** For a structure that points to `bytes`. Keep them in use until the call has returned. */
export const addressOf = (bytes: Buffer): bigint => library!.koffi.address(bytes);

function bind(declaration: string | undefined): SystemCall | undefined {
  if (!declaration || process.platform !== 'linux' || endianness() !== 'LE') return undefined;
  try {
    const { koffi, system } = (library ??= load());
    const call = system.func(declaration);
    const outcome = (result: number | bigint): number => (result < 0 ? -koffi.errno() : Number(result));
    return Object.assign((...values: Value[]) => outcome(call(...values) as number), {
      onAnotherThread: (...values: Value[]) =>
        new Promise<number>((resolve) => {
          call.async(...values, (_: unknown, result: number) => resolve(outcome(result)));
        }),
    });
  } catch (error) {
    [lack] = (error as Error).message.split('\n');
    return undefined;
  }
}

function load(): typeof library & object {
  const require = createRequire(import.meta.url);
  const koffi = (openBinary(require.resolve.paths('koffi') ?? []) ?? require('koffi')) as typeof Koffi;
  return { koffi, system: koffi.load(null) };
}

/** koffi takes ten times as long to choose its binary as to load it, so the usual one is tried first. */
function openBinary(packageFolders: string[]): object | undefined {
  const folder = packageFolders.find((candidate) => fs.existsSync(`${candidate}/koffi/package.json`));
  if (folder === undefined) return undefined;
  const addon = { exports: {} };
  try {
    process.dlopen(addon, `${folder}/@koromix/koffi-linux-${process.arch}/linux_${process.arch}/koffi.node`);
    return addon.exports;
  } catch {
    return undefined;
  }
}
