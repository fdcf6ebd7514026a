/**
 * Cursors over the one request buffer and the one reply buffer. Both are reused, so nothing taken
 * from a request may outlive it.
 */
import { type Message, viewAt } from './fields.js';
import { InHeader, MAX_TRANSFER, OutHeader, PAGE_SIZE } from './protocol.js';

class MessageBuffer {
  readonly bytes = Buffer.alloc(MAX_TRANSFER + PAGE_SIZE);
  /** Without Buffer's slower methods. */
  protected readonly plainBytes = new Uint8Array(this.bytes.buffer);
  protected readonly words = new Uint32Array(this.bytes.buffer);
}

export class RequestReader extends MessageBuffer {
  readonly header = InHeader.view;
  private at = 0;

  /** Turns to the request that `bytes` now hold. */
  rewind(): void {
    viewAt(InHeader, this.words, 0);
    this.at = InHeader.size;
  }

  take<View>(type: Message<View>): View {
    const { at } = this;
    this.at = at + type.size;
    return viewAt(type, this.words, at);
  }

  takeBytes(length: number): Buffer {
    const { at } = this;
    return this.bytes.subarray(at, (this.at = at + length));
  }

  takeName(): Buffer {
    const { at } = this;
    const end = this.plainBytes.indexOf(0, at);
    this.at = end + 1;
    return this.bytes.subarray(at, end);
  }
}

export class ReplyWriter extends MessageBuffer {
  /** Of the body so far. */
  length = 0;

  /** Appends a zeroed structure. */
  add<View>(type: Message<View>): View {
    return viewAt(type, this.words, this.addZeros(type.size));
  }

  addBytes(source: Buffer, paddedLength = source.length): void {
    this.plainBytes.set(source, this.addZeros(paddedLength));
  }

  /** Lends `fill` up to `length` bytes, and keeps as many as it says that it wrote. */
  addFrom(length: number, fill: (target: Buffer) => number): void {
    const at = OutHeader.size + this.length;
    this.length += fill(this.bytes.subarray(at, at + length));
  }

  /** Completes the reply, returns its length in `bytes`, and starts the next one. */
  finish({ header: request }: RequestReader, errno: number): number {
    const header = viewAt(OutHeader, this.words, 0);
    const length = OutHeader.size + (errno === 0 ? this.length : 0);
    header.length = length;
    header.error = -errno;
    header.uniqueLow = request.uniqueLow;
    header.uniqueHigh = request.uniqueHigh;
    this.length = 0;
    return length;
  }

  private addZeros(length: number): number {
    const at = OutHeader.size + this.length;
    this.plainBytes.fill(0, at, at + length);
    this.length += length;
    return at;
  }
}
