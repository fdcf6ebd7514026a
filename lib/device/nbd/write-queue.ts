/**
 * Writes that have been accepted but not yet confirmed. A round trip costs far more than a copy, so
 * neighbours are joined into one request, and requests are sent without waiting for their replies.
 * A server may reorder what is in flight, so nothing is sent that overlaps a write in flight.
 */
import type { Connection } from './connection.js';

const ROOM = 4 * 2 ** 20;
const MOST_IN_FLIGHT = 64;

interface Request {
  readonly start: number;
  end: number;
  ticket?: number;
}

const overlapping = (start: number, end: number) => (request: Request) =>
  request.start < end && start < request.end;

export class WriteQueue {
  /** The first write that failed. Its caller had been told otherwise, so it stays. */
  failure: Error | undefined;
  /** Filled from the start, and used again once nothing is in flight. */
  private readonly buffer = Buffer.allocUnsafeSlow(ROOM);
  private used = 0;
  /** Not sent yet. Its bytes are the last in the buffer. */
  private growing: Request | undefined;
  private readonly inFlight: Request[] = [];
  private readonly lost: Request[] = [];

  constructor(
    private readonly connection: Connection,
    private readonly largestTransfer: number,
  ) {}

  add(parts: readonly Uint8Array[], position: number): void {
    this.throwIfFailed();
    for (const part of parts) {
      let done = this.overwrite(part, position);
      for (position += done; done < part.length;) {
        const request = this.requestEndingAt(position);
        this.throwIfFailed();
        const room = Math.min(ROOM - this.used, this.largestTransfer - (request.end - request.start));
        const piece = part.subarray(done, done + room);
        this.buffer.set(piece, this.used);
        this.used += piece.length;
        done += piece.length;
        request.end = position += piece.length;
      }
    }
  }

  /** Returns once the server holds all that was written to the range, or throws if it never will. */
  settle(start = 0, end = Infinity): void {
    const overlaps = overlapping(start, end);
    if (this.growing && overlaps(this.growing)) this.send();
    this.finish(this.inFlight.findLastIndex(overlaps) + 1);
    if (this.failure && this.lost.some(overlaps)) throw this.failure;
  }

  send(): void {
    const request = this.growing;
    this.growing = undefined;
    if (!request || request.start === request.end) return;
    const { start, end } = request;
    this.finish(this.inFlight.findLastIndex(overlapping(start, end)) + 1);
    if (this.inFlight.length === MOST_IN_FLIGHT) this.finish(MOST_IN_FLIGHT / 2);
    try {
      this.throwIfFailed();
      request.ticket = this.connection.startWrite(
        this.buffer.subarray(this.used - (end - start), this.used),
        start,
      );
      this.inFlight.push(request);
    } catch (error) {
      this.lose(request, error);
    }
  }

  /**
   * An append lands on the padding of the one before. Changing that while it is unsent saves a wait.
   * Returns how many bytes it took.
   */
  private overwrite(part: Uint8Array, position: number): number {
    const { growing } = this;
    if (!growing || position < growing.start || position >= growing.end) return 0;
    const piece = part.subarray(0, growing.end - position);
    this.buffer.set(piece, this.used - (growing.end - position));
    return piece.length;
  }

  private requestEndingAt(position: number): Request {
    const { growing } = this;
    const isFull = this.used === ROOM;
    if (growing?.end === position && !isFull && position - growing.start < this.largestTransfer)
      return growing;
    this.send();
    if (isFull) this.finish(this.inFlight.length);
    if (this.inFlight.length === 0) this.used = 0;
    return (this.growing = { start: position, end: position });
  }

  /** Waits for the oldest `count` requests. */
  private finish(count: number): void {
    for (const request of this.inFlight.splice(0, count)) {
      try {
        this.connection.finish(request.ticket!);
      } catch (error) {
        this.lose(request, error);
      }
    }
  }

  private throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  private lose(request: Request, error: unknown): void {
    this.failure ??= error as Error;
    this.lost.push(request);
  }
}
