/**
 * Cursors over the one request buffer and the one reply buffer. Both are reused, so nothing taken
 * from a request may outlive it.
 */
import { InHeader, MAX_TRANSFER, OutHeader, PAGE_SIZE } from './protocol.js';

interface Message<T> {
  readonly size: number;
  new (bytes: Buffer, at: number): T;
}

export class RequestReader {
  readonly bytes = Buffer.alloc(MAX_TRANSFER + PAGE_SIZE);
  readonly header = new InHeader(this.bytes);
  private at = InHeader.size;

  rewind(): void {
    this.at = InHeader.size;
  }

  take<T>(type: Message<T>): T {
    this.at += type.size;
    return new type(this.bytes, this.at - type.size);
  }

  takeBytes(length: number): Buffer {
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  takeName(): Buffer {
    let end = this.at;
    while (this.bytes[end]) end++;
    const name = this.takeBytes(end - this.at);
    this.at++;
    return name;
  }
}

export class ReplyWriter {
  readonly bytes = Buffer.alloc(MAX_TRANSFER + PAGE_SIZE);
  /** Without Buffer's slower methods. */
  private readonly plainBytes = new Uint8Array(this.bytes.buffer);
  private readonly header = new OutHeader(this.bytes);
  /** Of the body so far. */
  length = 0;

  /** Appends a zeroed structure. */
  add<T>(type: Message<T>): T {
    return new type(this.bytes, this.addZeros(type.size));
  }

  addBytes(source: Buffer, paddedLength = source.length): void {
    this.bytes.set(source, this.addZeros(paddedLength));
  }

  /** Lends `fill` up to `length` bytes, and keeps as many as it says that it wrote. */
  addFrom(length: number, fill: (target: Buffer) => number): void {
    const at = OutHeader.size + this.length;
    this.length += fill(this.bytes.subarray(at, at + length));
  }

  /** Completes the reply, returns its length in `bytes`, and starts the next one. */
  finish(request: RequestReader, errno: number): number {
    const { header } = this;
    header.length = OutHeader.size + (errno === 0 ? this.length : 0);
    header.error = -errno;
    header.uniqueLow = request.header.uniqueLow;
    header.uniqueHigh = request.header.uniqueHigh;
    this.length = 0;
    return header.length;
  }

  private addZeros(length: number): number {
    const at = OutHeader.size + this.length;
    this.plainBytes.fill(0, at, at + length);
    this.length += length;
    return at;
  }
}
