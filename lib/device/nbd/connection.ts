/**
 * A connection to an NBD server. A request is started, which gives it a ticket, and finished later;
 * libnbd uses its buffer until then. Replies come in any order. Failures are plain errors with a reason.
 */
import { ERRNO } from '../../errors.js';
import { type Libnbd, loadLibnbd, NO_CALLBACK } from './libnbd.js';

const EINTR = 4;
const BLOCK_SIZE = { least: 0, most: 2 };
const FLAG = { oneExtent: 0x8, onlyIfFast: 0x10 };
const ALLOCATION = 'base:allocation';
const HOLE_OF_ZEROS = 0x3;
const LARGEST_TRANSFER = 2 ** 20;
const FOREVER = -1;
const FAREWELL_MILLISECONDS = 10_000;

export interface Export {
  readonly size: number;
  readonly readOnly: boolean;
  /** Every request starts and ends at a multiple of this. */
  readonly alignment: number;
  readonly largestTransfer: number;
  readonly canFlush: boolean;
  readonly canPunchHoles: boolean;
  readonly tellsHoles: boolean;
}

export class Connection {
  private readonly nbd: Libnbd = loadLibnbd();
  /** Undefined once closed. */
  private handle = this.nbd.create();
  /** Why nothing more can be sent. */
  private loss: Error | undefined;

  /** `server` is an address, or a program that takes a listening socket as from systemd. */
  connect(server: string | readonly string[]): void {
    const { nbd, handle } = this;
    nbd.askForContext(handle, ALLOCATION);
    const isAddress = typeof server === 'string';
    const started = isAddress
      ? nbd.connectToAddress(handle, server)
      : nbd.connectToProgram(handle, [...server, null]);
    if (started < 0) throw this.lastError();
  }

  get socket(): number {
    return this.nbd.socket(this.handle);
  }

  /** Undefined if the server has not answered in time. */
  negotiate(milliseconds: number): Export | undefined {
    const { nbd, handle } = this;
    for (const deadline = performance.now() + milliseconds; nbd.isConnecting(handle);) {
      if (performance.now() > deadline) return undefined;
      if (!this.poll(100)) throw this.lastError();
    }
    if (!nbd.isReady(handle)) throw new Error('the server hung up');
    const size = Number(nbd.size(handle));
    if (!Number.isSafeInteger(size) || size < 0) throw new Error('the size of the disk is out of range');
    const alignment = nbd.blockSize(handle, BLOCK_SIZE.least) || 1;
    return {
      size: size - (size % alignment),
      readOnly: nbd.isReadOnly(handle) === 1,
      alignment,
      largestTransfer: Math.min(nbd.blockSize(handle, BLOCK_SIZE.most) || Infinity, LARGEST_TRANSFER),
      canFlush: nbd.canFlush(handle) === 1,
      canPunchHoles: nbd.canTrim(handle) === 1 && nbd.canZeroFast(handle) === 1,
      tellsHoles: nbd.hasContext(handle, ALLOCATION) === 1,
    };
  }

  read(target: Uint8Array, position: number): void {
    this.finish(this.start('read', target, target.length, position, NO_CALLBACK, 0));
  }

  startWrite(source: Uint8Array, position: number): number {
    return this.start('write', source, source.length, position, NO_CALLBACK, 0);
  }

  flush(): void {
    this.finish(this.start('flush', NO_CALLBACK, 0));
  }

  /** The server may punch a hole. With `onlyIfFast`, it fails rather than write the zeros. */
  zero(position: number, length: number, onlyIfFast: boolean): void {
    this.finish(this.start('zero', length, position, NO_CALLBACK, onlyIfFast ? FLAG.onlyIfFast : 0));
  }

  /** How many of the `length` bytes at `position` are a hole. */
  holeLength(position: number, length: number): number {
    const { extent, onExtents } = this.nbd;
    extent.length = 0;
    this.finish(this.start('status', length, position, onExtents, NO_CALLBACK, FLAG.oneExtent));
    return (extent.flags & HOLE_OF_ZEROS) === HOLE_OF_ZEROS ? Math.min(extent.length, length) : 0;
  }

  finish(ticket: number): void {
    for (;;) {
      if (this.loss) throw this.loss;
      const outcome = this.nbd.completed(this.handle, ticket);
      if (outcome === 1) return;
      if (outcome < 0) throw this.requestError();
      // Its buffer is about to be reused, so libnbd must never get back to this request.
      if (!this.poll(FOREVER)) this.lose();
    }
  }

  /** Returns once a program that was started for us has ended. */
  close(): void {
    const { nbd, handle } = this;
    if (!handle) return;
    if (!this.loss && nbd.isReady(handle) && nbd.disconnect(handle, 0) === 0) {
      while (nbd.poll(handle, FAREWELL_MILLISECONDS) > 0);
    }
    nbd.close(handle);
    this.handle = undefined;
    this.loss = new Error('it is closed');
  }

  private start(call: 'read' | 'write' | 'flush' | 'zero' | 'status', ...values: unknown[]): number {
    if (this.loss) throw this.loss;
    const ticket = this.nbd[call](this.handle, ...values);
    if (ticket < 0) throw this.requestError();
    return ticket;
  }

  /** Lets libnbd send and receive. A signal is no failure. */
  private poll(milliseconds: number): boolean {
    return this.nbd.poll(this.handle, milliseconds) >= 0 || this.nbd.errorNumber() === EINTR;
  }

  private requestError(): Error {
    const isFull = this.nbd.errorNumber() === ERRNO.ENOSPC;
    const error = isFull ? new Error('no space is left where it is stored') : this.lastError();
    return this.nbd.isDead(this.handle) || this.nbd.isClosed(this.handle) ? this.lose() : error;
  }

  private lose(): Error {
    return (this.loss = new Error('the connection to its server is lost'));
  }

  private lastError(): Error {
    return new Error((this.nbd.errorText() ?? 'libnbd gives no reason').replace(/^nbd_\w+: /, ''));
  }
}
