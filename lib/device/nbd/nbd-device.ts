/**
 * A disk on an NBD server. Writes are queued, so one may fail after it has returned: then every later
 * write and flush fails, and so does a read of what was lost. Its size is fixed.
 */
import { DeviceError } from '../../errors.js';
import { assertWithin, type Device, totalLength } from '../device.js';
import type { Connection, Export } from './connection.js';
import { WriteQueue } from './write-queue.js';

/** Of a request that carries no data. */
const LONGEST_RANGE = 2 ** 30;
/** A server punches only whole clusters, and does not say how large they are. This is qcow2's largest. */
const LARGEST_CLUSTER = 2 * 2 ** 20;

const roundDown = (value: number, unit: number): number => value - (value % unit);
const roundUp = (value: number, unit: number): number => roundDown(value + unit - 1, unit);

export class NbdDevice implements Device {
  readonly size: number;
  readonly readOnly: boolean;
  private readonly queue: WriteQueue;
  /** Whether something has changed that no flush has covered, or reported as lost. */
  private unflushed = false;
  private canPunchHoles: boolean;
  private closed = false;

  /** `release` frees whatever keeps others off the disk, once the connection is closed. */
  constructor(
    readonly name: string,
    private readonly connection: Connection,
    private readonly disk: Export,
    private readonly release: () => void,
  ) {
    this.size = disk.size;
    this.readOnly = disk.readOnly;
    this.canPunchHoles = disk.canPunchHoles;
    this.queue = new WriteQueue(connection, disk.largestTransfer);
  }

  read(target: Uint8Array, position: number): void {
    assertWithin(this, position, target.length);
    if (!this.isAligned(position, target.length)) {
      const { bytes, start } = this.readAround(position, target.length);
      return target.set(bytes.subarray(position - start, position - start + target.length));
    }
    const { largestTransfer } = this.disk;
    this.attempt('read', () => {
      this.queue.settle(position, position + target.length);
      for (let done = 0; done < target.length; done += largestTransfer) {
        this.connection.read(target.subarray(done, done + largestTransfer), position + done);
      }
    });
  }

  write(parts: readonly Uint8Array[], position: number): void {
    const length = totalLength(parts);
    assertWithin(this, position, length);
    if (this.readOnly || this.closed) {
      throw new DeviceError(`cannot write ${this.name}: it is ${this.closed ? 'closed' : 'read-only'}`);
    }
    if (!this.isAligned(position, length)) {
      const { bytes, start } = this.readAround(position, length);
      bytes.set(Buffer.concat(parts), position - start);
      return this.write([bytes], start);
    }
    this.attempt('write', () => this.queue.add(parts, position));
    this.unflushed = true;
  }

  flush(): void {
    const { queue, unflushed } = this;
    this.unflushed = false;
    this.attempt('flush', () => {
      // A flush covers only the writes that the server has answered.
      queue.settle();
      if (queue.failure) throw queue.failure;
      try {
        if (unflushed && this.disk.canFlush) this.connection.flush();
      } catch (error) {
        // The server may have dropped what it could not save, so a later success would mean nothing.
        throw (queue.failure = error as Error);
      }
    });
  }

  startFlush(): void {
    this.queue.send();
  }

  /** NBD's own trim leaves the contents undefined, so this asks for zeros that may be a hole. */
  discard(position: number, length: number): boolean {
    assertWithin(this, position, length);
    if (!this.canPunchHoles || this.readOnly || !this.isAligned(position, length)) return false;
    const end = position + length;
    const first = Math.min(roundUp(position, LARGEST_CLUSTER), end);
    const last = Math.max(roundDown(end, LARGEST_CLUSTER), first);
    try {
      this.queue.settle(position, end);
      if (this.queue.failure) return false;
      this.zero(first, last, true);
      this.zero(position, first, false);
      this.zero(last, end, false);
      return true;
    } catch {
      return (this.canPunchHoles = false);
    }
  }

  skipHole(position: number): number {
    return this.attempt('read', () => {
      this.queue.settle();
      return this.endOfHole(position, this.size);
    });
  }

  /** Flushes first, because nothing tells whether a server saves what it holds when it is left. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    try {
      if (this.unflushed) this.flush();
    } finally {
      this.connection.close();
      this.release();
    }
  }

  /** Holes are passed over: marking them as zeros would make a qcow2 file grow. */
  private zero(start: number, end: number, onlyIfFast: boolean): void {
    for (let position = start; position < end;) {
      const data = this.endOfHole(position, end);
      if (data === end) return;
      position = Math.max(position, roundDown(data, LARGEST_CLUSTER));
      const length = Math.min(end - position, LONGEST_RANGE);
      this.unflushed = true;
      this.connection.zero(position, length, onlyIfFast);
      position += length;
    }
  }

  private endOfHole(position: number, limit: number): number {
    while (this.disk.tellsHoles && position < limit && this.isAligned(position, 0)) {
      const length = this.connection.holeLength(position, Math.min(limit - position, LONGEST_RANGE));
      if (length === 0) break;
      position += length;
    }
    return position;
  }

  private isAligned(position: number, length: number): boolean {
    return position % this.disk.alignment === 0 && length % this.disk.alignment === 0;
  }

  private readAround(position: number, length: number): { bytes: Buffer; start: number } {
    const start = roundDown(position, this.disk.alignment);
    const bytes = Buffer.allocUnsafeSlow(roundUp(position + length, this.disk.alignment) - start);
    this.read(bytes, start);
    return { bytes, start };
  }

  private attempt<T>(verb: string, action: () => T): T {
    try {
      return action();
    } catch (cause) {
      throw new DeviceError(`cannot ${verb} ${this.name}: ${(cause as Error).message}`, { cause });
    }
  }
}
