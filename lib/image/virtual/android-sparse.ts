/**
 * An Android sparse image, read-only: a header, then chunks that each stand for a run of blocks. The
 * whole list is checked on opening. Its optional CRCs are not, which would take reading all the data.
 */
import { assertWithin, type Device } from '../../device/device.js';
import { DeviceError, InodefsError, UnsupportedError } from '../../errors.js';
import { struct, u16, u32 } from '../../layout/struct.js';

const HEADER_SIZE = 28;
const CHUNK_HEADER_SIZE = 12;
const PATTERN_SIZE = 4;
const TYPE = { raw: 0xcac1, fill: 0xcac2, skipped: 0xcac3, checksum: 0xcac4 };

const Header = struct({
  majorVersion: u16(4),
  headerSize: u16(8),
  chunkHeaderSize: u16(10),
  blockSize: u32(12),
  blockCount: u32(16),
  chunkCount: u32(20),
});
const ChunkHeader = struct({ type: u16(0), blockCount: u32(4), storedSize: u32(8) });

/** It ends where the next begins. With neither `stored` nor `pattern`, it is zeros. */
interface Chunk {
  readonly start: number;
  /** Where in the file its bytes are. */
  readonly stored?: number;
  readonly pattern?: number;
}

export class AndroidSparseDevice implements Device {
  readonly name: string;
  readonly size: number;
  readonly readOnly = true;
  private readonly chunks: Chunk[] = [];

  constructor(private readonly file: Device) {
    this.name = file.name;
    const header = new Header(this.stored(0, HEADER_SIZE));
    const { majorVersion, headerSize, chunkHeaderSize, blockSize, blockCount } = header;
    if (majorVersion !== 1) {
      throw new UnsupportedError(
        `${this.name} is an Android sparse image of unknown version ${majorVersion}`,
      );
    }
    this.demand(
      headerSize >= HEADER_SIZE && chunkHeaderSize >= CHUNK_HEADER_SIZE,
      'its headers are too short',
    );
    this.demand(blockSize > 0 && blockSize % PATTERN_SIZE === 0, `its block size is ${blockSize}`);
    this.size = blockCount * blockSize;
    this.demand(Number.isSafeInteger(this.size), 'its size is out of range');
    this.listChunks(header);
  }

  read(target: Uint8Array, position: number): void {
    assertWithin(this, position, target.length);
    const bytes = Buffer.from(target.buffer, target.byteOffset, target.length);
    for (let index = this.indexAt(position), done = 0; done < bytes.length; index++) {
      const { start, stored, pattern = 0 } = this.chunks[index];
      const piece = bytes.subarray(done, this.endOf(index) - position);
      const within = position + done - start;
      if (stored === undefined) piece.fill(patternFrom(pattern, within));
      else this.file.read(piece, stored + within);
      done += piece.length;
    }
  }

  write(): void {
    throw new DeviceError(`cannot write ${this.name}: it is an Android sparse image`);
  }

  flush(): void {}

  discard(): boolean {
    return false;
  }

  skipHole(position: number): number {
    if (position >= this.size) return position;
    const index = this.indexAt(position);
    const { stored, pattern } = this.chunks[index];
    return stored === undefined && !pattern ? this.endOf(index) : position;
  }

  close(): void {
    this.file.close();
  }

  private listChunks({
    headerSize,
    chunkHeaderSize,
    blockSize,
    chunkCount,
  }: InstanceType<typeof Header>): void {
    let start = 0;
    for (let number = 1, position = headerSize; number <= chunkCount; number++) {
      const { type, blockCount, storedSize } = new ChunkHeader(this.stored(position, CHUNK_HEADER_SIZE));
      const [body, length] = [position + chunkHeaderSize, blockCount * blockSize];
      this.demand(Object.values(TYPE).includes(type), `chunk ${number} is of an unknown type`);
      const bodySize = type === TYPE.raw ? length : type === TYPE.skipped ? 0 : PATTERN_SIZE;
      const isSound = storedSize === chunkHeaderSize + bodySize && (type !== TYPE.checksum || length === 0);
      this.demand(isSound, `the sizes of chunk ${number} disagree`);
      position += storedSize;
      this.demand(position <= this.file.size, 'it is truncated');
      if (length === 0) continue;
      if (type === TYPE.raw) this.chunks.push({ start, stored: body });
      else if (type === TYPE.skipped) this.chunks.push({ start });
      else this.chunks.push({ start, pattern: this.stored(body, PATTERN_SIZE).readUInt32LE() });
      start += length;
    }
    this.demand(start === this.size, `its chunks hold ${start} bytes, not ${this.size}`);
  }

  private indexAt(position: number): number {
    let [low, high] = [0, this.chunks.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.chunks[middle].start <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  private endOf(index: number): number {
    return this.chunks.at(index + 1)?.start ?? this.size;
  }

  private stored(position: number, length: number): Buffer {
    this.demand(position + length <= this.file.size, 'it is truncated');
    const bytes = Buffer.alloc(length);
    this.file.read(bytes, position);
    return bytes;
  }

  private demand(isSound: boolean, fault: string): void {
    if (!isSound)
      throw new InodefsError('EINVAL', `${this.name} is a damaged Android sparse image: ${fault}`);
  }
}

/** The pattern as it continues `within` bytes into its chunk. */
function patternFrom(pattern: number, within: number): Buffer {
  const twice = Buffer.alloc(2 * PATTERN_SIZE);
  twice.writeUInt32LE(pattern, 0);
  twice.writeUInt32LE(pattern, PATTERN_SIZE);
  return twice.subarray(within % PATTERN_SIZE, (within % PATTERN_SIZE) + PATTERN_SIZE);
}
