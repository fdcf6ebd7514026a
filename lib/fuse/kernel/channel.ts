/** A mounted descriptor on /dev/fuse. It carries one whole message for each read or write, and never blocks. */
import fs from 'node:fs';
import { availableParallelism, constants } from 'node:os';
import { InodefsError } from '../../errors.js';
import { demandSystemCall } from '../../host/system-calls.js';
import { POLL, Waiter } from '../../host/waiter.js';

const { EAGAIN, EINTR, ENOENT, ENODEV, ECONNABORTED } = constants.errno;
const F_SETFL = 4;
/** A busy caller's next request comes sooner than a sleeping thread wakes, so look a little longer. */
const SPIN_MILLISECONDS = availableParallelism() > 1 ? 0.2 : 0;

export class KernelChannel {
  /** False once the kernel has ended the connection, which an unmount does. */
  connected = true;
  readonly requests: Waiter;
  private readonly read = demandSystemCall('read');
  private readonly write = demandSystemCall('write');
  private readonly giveWay = demandSystemCall('yield');

  constructor(private readonly descriptor: number) {
    demandSystemCall('fcntlNumber')(descriptor, F_SETFL, fs.constants.O_NONBLOCK);
    this.requests = new Waiter(descriptor, POLL.readable);
  }

  /** Reads the next request into `target`. Returns false if none came within about `milliseconds`. */
  receive(target: Buffer, milliseconds: number): boolean {
    const spinUntil = performance.now() + SPIN_MILLISECONDS;
    do {
      if (this.tryRead(target)) return true;
      this.giveWay(); // On a busy machine, the caller may be waiting for this very core.
    } while (this.connected && performance.now() < spinUntil);
    return this.requests.block(milliseconds) && this.tryRead(target);
  }

  /** The same without waiting. */
  tryRead(target: Buffer): boolean {
    return this.succeeded(this.read(this.descriptor, target, target.length), 'read from');
  }

  send(reply: Buffer, length = reply.length): void {
    this.succeeded(this.write(this.descriptor, reply, length), 'write to');
  }

  /** For a notice that makes the kernel send requests and wait for them. It fails only if the inode is gone. */
  sendFromAnotherThread(notice: Buffer): Promise<void> {
    return new Promise((resolve) => fs.write(this.descriptor, notice, () => resolve()));
  }

  /** Whatever still uses the mount gets ENOTCONN from here on. */
  close(): void {
    this.connected = false;
    this.requests.cancel();
    demandSystemCall('close')(this.descriptor);
  }

  /** ENOENT means that the request's caller has gone. */
  private succeeded(result: number, action: string): boolean {
    if (result > 0) return true;
    const errno = -result;
    if (errno === ENODEV || errno === ECONNABORTED) this.connected = false;
    else if (errno !== EAGAIN && errno !== EINTR && errno !== ENOENT) {
      throw new InodefsError('EIO', `cannot ${action} /dev/fuse: errno ${errno}`);
    }
    return false;
  }
}
