/** A stream of bytes that can be looked into and taken in parts, so that each decoder takes only its own. */
const NOTHING: Buffer = Buffer.alloc(0);

/** The input ended where a decoder needed more. */
export class EndOfInput extends Error {}

export class Input {
  /** What the source threw, to tell it from what a decoder throws. */
  failure: unknown;
  private readonly source: AsyncIterator<Buffer>;
  private held = NOTHING;

  constructor(source: AsyncIterable<Buffer>) {
    this.source = source[Symbol.asyncIterator]();
  }

  /** Whatever is at hand, which is less than `least` only at the end. It stays in the input. */
  async peek(least = 1): Promise<Buffer> {
    const parts = this.held.length > 0 ? [this.held] : [];
    try {
      for (let { length } = this.held, next; length < least && !(next = await this.source.next()).done;) {
        parts.push(next.value);
        length += next.value.length;
      }
    } catch (error) {
      throw (this.failure = error);
    }
    return (this.held = parts.length === 1 ? parts[0] : Buffer.concat(parts));
  }

  /** Of what `peek` has shown. */
  drop(length: number): void {
    this.held = this.held.subarray(length);
  }

  async take(length: number): Promise<Buffer> {
    const bytes = await this.peek(length);
    if (bytes.length < length) throw new EndOfInput();
    this.drop(length);
    return bytes.subarray(0, length);
  }

  async skip(length: number): Promise<void> {
    while (length > 0) length -= (await this.take(Math.min(length, this.held.length || 1))).length;
  }

  async *rest(): AsyncGenerator<Buffer, void> {
    for (let bytes; (bytes = await this.peek()).length > 0;) yield this.take(bytes.length);
  }
}
