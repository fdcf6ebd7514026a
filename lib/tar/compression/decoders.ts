/** Each decoder takes at least one compressed stream from the input, and leaves there what it has not decoded. */
import { EndOfInput, type Input } from './input.js';

const CHUNK_SIZE = 2 ** 18;

/** zlib goes from one member to the next by itself, but stops at padding. */
export async function* decodeGzip(input: Input): AsyncGenerator<Buffer> {
  const stream = (await import('node:zlib')).createGunzip({ chunkSize: CHUNK_SIZE });
  const feed = async (): Promise<void> => {
    for (let bytes; (bytes = await input.peek()).length > 0;) {
      const before = stream.bytesWritten;
      await new Promise((resolve) => stream.write(bytes, resolve));
      input.drop(stream.bytesWritten - before);
      if (stream.bytesWritten - before < bytes.length) break;
    }
    stream.end();
  };
  const feeding = feed().catch((error: Error) => void stream.destroy(error));
  yield* stream as AsyncIterable<Buffer>;
  await feeding;
}

/** The library goes from one stream to the next by itself, and fails on anything else that follows. */
export async function* decodeXz(input: Input): AsyncGenerator<Buffer> {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  let hasEnded = false;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const { length } = await input.peek();
    hasEnded = length === 0;
    if (hasEnded) controller.close();
    else controller.enqueue(await input.take(length));
  };
  const decoded = new XzReadableStream(new ReadableStream({ pull }, { highWaterMark: 0 }));
  try {
    for await (const bytes of decoded as AsyncIterable<Uint8Array>) yield asBuffer(bytes);
  } catch (error) {
    if (error === input.failure) throw error;
    if (hasEnded) throw new EndOfInput();
    // The library gives only a number.
    throw new Error('corrupt data, or settings that only `xz -dc` reads', { cause: error });
  }
}

const ZSTD = { magicSize: 4, blockHeaderSize: 3, repeatedByteBlock: 1, checksumSize: 4 };

/** One frame, a block at a time: four bytes of input can stand for 128 KiB. */
export async function* decodeZstd(input: Input): AsyncGenerator<Buffer> {
  const { createDecompressStream, ContentChecksum } = await import('@structured-world/structured-zstd');
  const decoder = await createDecompressStream(ContentChecksum.Verify);
  try {
    const flags = (await input.peek(ZSTD.magicSize + 1))[ZSTD.magicSize];
    const [isOneSegment, hasChecksum] = [flags & 0x20, flags & 0x04];
    const windowBytes = isOneSegment ? 0 : 1;
    const dictionaryBytes = [0, 1, 2, 4][flags & 3];
    const sizeBytes = [isOneSegment ? 1 : 0, 2, 4, 8][flags >> 6];
    decoder.push(await input.take(ZSTD.magicSize + 1 + windowBytes + dictionaryBytes + sizeBytes));
    for (let isLast = false; !isLast;) {
      const header = await input.take(ZSTD.blockHeaderSize);
      const bits = header.readUIntLE(0, header.length);
      isLast = (bits & 1) === 1;
      const stored = ((bits >> 1) & 3) === ZSTD.repeatedByteBlock ? 1 : bits >> 3;
      const body = await input.take(stored + (isLast && hasChecksum ? ZSTD.checksumSize : 0));
      yield asBuffer(decoder.push(Buffer.concat([header, body])));
    }
    yield asBuffer(decoder.finish());
  } finally {
    decoder.free();
  }
}

/** Such a frame holds a tool's own notes: pzstd's sizes, or the table of a layer in zstd:chunked. */
export async function skipZstdFrame(input: Input): Promise<void> {
  await input.skip((await input.take(2 * ZSTD.magicSize)).readUInt32LE(ZSTD.magicSize));
}

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
