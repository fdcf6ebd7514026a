/**
 * The descriptor on /dev/fuse. The system's libfuse3 mounts it; from then on it carries one whole
 * message for each read or write. It never blocks, so its thread can keep time.
 */
import { createRequire } from 'node:module';
import { availableParallelism, constants, endianness } from 'node:os';
import { constants as fileConstants } from 'node:fs';
import type * as Koffi from 'koffi';
import { InodefsError } from '../errors.js';
import { Doorbell } from './doorbell.js';
import { MAX_TRANSFER } from './protocol.js';
import { mountRefusal } from './requirements.js';

const { EAGAIN, EINTR, ENOENT, ENODEV, ECONNABORTED } = constants.errno;
const F_SETFL = 4;
const POLLIN = 1;
const FOREVER = -1;
const CLOSE_ON_EXEC = 0o2000000;
/** A busy caller's next request comes sooner than a sleeping thread wakes, so look a little longer. */
const SPIN_MILLISECONDS = availableParallelism() > 1 ? 0.2 : 0;

type Transfer = (descriptor: number, bytes: Buffer, length: number) => number;

export interface ChannelCalls {
  openChannel(directory: string, options: string): number;
  read: Transfer;
  write: Transfer;
  poll(descriptors: Int32Array, count: number, milliseconds: number): number;
  fcntl(descriptor: number, command: number, type: 'int', value: number): number;
  eventfd(count: number, flags: number): number;
  close(descriptor: number): number;
  errno(): number;
}

/** Throws ENOSYS where this transport cannot run. */
export function loadChannelCalls(): ChannelCalls {
  try {
    if (process.platform !== 'linux' || endianness() !== 'LE') throw new Error('not little-endian Linux');
    const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
    const system = koffi.load(null);
    return {
      openChannel: loadLibfuse(koffi).func('int fuse_open_channel(const char *, const char *)'),
      read: system.func('long read(int, void *, size_t)'),
      write: system.func('long write(int, const void *, size_t)'),
      poll: system.func('int poll(void *, unsigned long, int)'),
      fcntl: system.func('int fcntl(int, int, ...)'),
      eventfd: system.func('int eventfd(unsigned int, int)'),
      close: system.func('int close(int)'),
      errno: () => koffi.errno(),
    };
  } catch (error) {
    const [reason] = (error as Error).message.split('\n');
    throw new InodefsError('ENOSYS', `the kernel transport needs koffi and the fuse3 package (${reason})`);
  }
}

/** The library's file name changed in release 3.17. */
function loadLibfuse(koffi: typeof Koffi): Koffi.LibraryHandle {
  try {
    return koffi.load('libfuse3.so.4');
  } catch {
    return koffi.load('libfuse3.so.3');
  }
}

export class KernelChannel {
  /** False once the kernel has ended the connection, which an unmount does. */
  connected = true;
  /** Cuts a `receive` short. */
  readonly doorbell: Doorbell;
  private readonly descriptor: number;
  private readonly pollRequest: Int32Array;

  constructor(
    private readonly calls: ChannelCalls,
    directory: string,
    options: string,
  ) {
    this.descriptor = calls.openChannel(directory, `${options},max_read=${MAX_TRANSFER}`);
    if (this.descriptor < 0) throw mountRefusal(directory);
    calls.fcntl(this.descriptor, F_SETFL, 'int', fileConstants.O_NONBLOCK);
    this.doorbell = new Doorbell(calls.eventfd(0, CLOSE_ON_EXEC));
    this.pollRequest = Int32Array.of(this.descriptor, POLLIN, this.doorbell.descriptor, POLLIN);
  }

  /** Reads the next request into `target`. Returns false if none came within about `milliseconds`. */
  receive(target: Buffer, milliseconds: number): boolean {
    const spinUntil = performance.now() + SPIN_MILLISECONDS;
    do {
      if (this.tryRead(target)) return true;
    } while (this.connected && performance.now() < spinUntil);
    const timeout = milliseconds === Infinity ? FOREVER : Math.ceil(milliseconds);
    return this.calls.poll(this.pollRequest, 2, timeout) > 0 && this.tryRead(target);
  }

  send(reply: Buffer, length: number): void {
    if (this.calls.write(this.descriptor, reply, length) < 0) this.checkFailure('write to');
  }

  /** Whatever still uses the mount gets ENOTCONN from here on. */
  close(): void {
    this.calls.close(this.descriptor);
  }

  /** The same as `receive`, without waiting. */
  tryRead(target: Buffer): boolean {
    if (this.calls.read(this.descriptor, target, target.length) > 0) return true;
    this.checkFailure('read from');
    return false;
  }

  /** ENOENT means that the request's caller has gone. */
  private checkFailure(action: string): void {
    const errno = this.calls.errno();
    if (errno === ENODEV || errno === ECONNABORTED) this.connected = false;
    else if (errno !== EAGAIN && errno !== EINTR && errno !== ENOENT) {
      throw new InodefsError('EIO', `cannot ${action} /dev/fuse: errno ${errno}`);
    }
  }
}
