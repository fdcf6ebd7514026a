/** The C library's calls that a mount needs and Node lacks, through koffi. Each gives -1 on failure. */
import { createRequire } from 'node:module';
import { endianness } from 'node:os';
import type * as Koffi from 'koffi';
import { InodefsError } from '../errors.js';

/** `async` runs the call on Node's thread pool. */
type Call<Values extends unknown[]> = ((...values: Values) => number) & {
  async(...values: [...Values, (error: unknown, result: number) => void]): void;
};

export interface Libc {
  read: Call<[descriptor: number, bytes: Uint8Array, length: number]>;
  write: Call<[descriptor: number, bytes: Uint8Array, length: number]>;
  poll: Call<[requests: Int32Array, count: number, milliseconds: number]>;
  fcntl: Call<[descriptor: number, command: number, type: 'int', value: number]>;
  eventfd: Call<[count: number, flags: number]>;
  close: Call<[descriptor: number]>;
  socketpair: Call<[domain: number, type: number, protocol: number, pair: Int32Array]>;
  recvmsg: Call<[descriptor: number, header: Uint8Array, flags: number]>;
  mount: Call<[source: string, target: string, type: string, flags: number, data: string]>;
  umount2: Call<[target: string, flags: number]>;
  errno(): number;
  /** The size of a pointer, and of a `size_t`. */
  readonly wordSize: number;
  address(bytes: Uint8Array): bigint;
}

let loaded: Libc | undefined;

/** Throws ENOSYS where koffi cannot load. */
export function loadLibc(): Libc {
  try {
    return (loaded ??= bind());
  } catch (error) {
    const [reason] = (error as Error).message.split('\n');
    throw new InodefsError('ENOSYS', `the kernel transport needs the npm package koffi (${reason})`);
  }
}

export function libcIfPresent(): Libc | undefined {
  try {
    return loadLibc();
  } catch {
    return undefined;
  }
}

function bind(): Libc {
  if (process.platform !== 'linux' || endianness() !== 'LE') throw new Error('not little-endian Linux');
  const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
  const system = koffi.load(null);
  return {
    read: system.func('long read(int, void *, size_t)'),
    write: system.func('long write(int, const void *, size_t)'),
    poll: system.func('int poll(void *, unsigned long, int)'),
    fcntl: system.func('int fcntl(int, int, ...)'),
    eventfd: system.func('int eventfd(unsigned int, int)'),
    close: system.func('int close(int)'),
    socketpair: system.func('int socketpair(int, int, int, void *)'),
    recvmsg: system.func('long recvmsg(int, void *, int)'),
    mount: system.func('int mount(const char *, const char *, const char *, unsigned long, const char *)'),
    umount2: system.func('int umount2(const char *, int)'),
    errno: () => koffi.errno(),
    wordSize: koffi.sizeof('void *'),
    address: (bytes) => koffi.address(bytes),
  };
}
