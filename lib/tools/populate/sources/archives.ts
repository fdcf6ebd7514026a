/**
 * Makes a tar seekable. A plain file is read where it lies. A stream or a compressed file is first
 * unpacked into a file without a name, since it must be read twice and out of order.
 */
import fs from 'node:fs';
import { Readable } from 'node:stream';
import type { Device } from '../../../device/device.js';
import { deviceOnDescriptor, hostFailure } from '../../../device/file-device.js';
import { identify, SIGNATURE_SPAN } from '../../../image/signatures.js';
import { isZero } from '../../../layout/struct.js';
import { decompress } from '../../../tar/compression/decompress.js';
import { Input } from '../../../tar/compression/input.js';
import { TAR_BLOCK, TarHeader } from '../../../tar/header.js';
import type { ArchiveFile } from '../../../tar/reader.js';
import type { Observer } from '../../../tree.js';
import { demand } from '../../mkfs/options.js';
import { scratchDevice } from '../temporary.js';
import { OverflowGuard, type Room } from './overflow.js';

const CHUNK_SIZE = 2 ** 18;

export interface Archive {
  readonly file: ArchiveFile;
  /** Then only the tar's end marker tells that the writer did not die between two members. */
  readonly isPiped: boolean;
}

export function reading<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw hostFailure(`cannot read ${path}`, error);
  }
}

export function* chunksOf(file: ArchiveFile): Generator<Buffer> {
  for (let position = 0; position < file.size; position += CHUNK_SIZE) {
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_SIZE, file.size - position));
    file.read(chunk, position);
    yield chunk;
  }
}

/** The files that one build reads. They stay open until it ends. */
export class Archives {
  private readonly files: Device[] = [];

  constructor(
    private readonly image: string | undefined,
    private readonly observer: Observer,
  ) {}

  /** With `room`, unpacking stops as soon as the files cannot fit. */
  async open(source: string | AsyncIterable<Uint8Array>, room?: Room): Promise<Archive> {
    if (typeof source !== 'string')
      return { file: await this.spool(source, 'the input', room), isPiped: true };
    if (reading(source, () => fs.statSync(source)).isFile()) return this.unpack(this.openFile(source), room);
    const stream = fs.createReadStream(source, { highWaterMark: CHUNK_SIZE });
    return { file: await this.spool(stream, source, room), isPiped: true };
  }

  openFile(path: string): ArchiveFile {
    const descriptor = reading(path, () => fs.openSync(path, 'r'));
    return this.keep(deviceOnDescriptor(path, descriptor));
  }

  async unpack(file: ArchiveFile, room?: Room): Promise<Archive> {
    const head = Buffer.alloc(TAR_BLOCK);
    file.read(head.subarray(0, file.size), 0);
    if (!new TarHeader(head).intact) file = await this.spool(chunksOf(file), file.name, room);
    return { file, isPiped: false };
  }

  close(): void {
    for (const file of this.files) file.close();
  }

  private keep(file: Device): Device {
    this.files.push(file);
    return file;
  }

  private async spool(
    source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
    name: string,
    room: Room | undefined,
  ): Promise<Device> {
    const file = this.keep(scratchDevice(name, this.image));
    const guard = room && new OverflowGuard(file, room);
    const original = Readable.from(source, { objectMode: false });
    const chunks = decompress(original, name);
    try {
      const input = new Input(chunks);
      assertTar(name, await input.peek(TAR_BLOCK));
      for await (const chunk of input.rest()) {
        const position = file.size;
        file.resize!(position + chunk.length);
        if (!isZero(chunk)) file.write([chunk], position);
        guard?.admit(chunk);
        await this.observer.pause();
      }
      return file;
    } catch (error) {
      throw hostFailure(`cannot read ${name}`, error);
    } finally {
      await chunks.return();
      original.destroy();
    }
  }
}

function assertTar(name: string, head: Buffer): void {
  demand(head.length > 0, `${name} is empty`);
  const padded = Buffer.concat([head], SIGNATURE_SPAN);
  // An archive without members is all zeros, but so is the start of many a disk.
  if (new TarHeader(padded.subarray(0, TAR_BLOCK)).intact || isZero(head)) return;
  const format = identify(padded)?.name;
  demand(format !== 'a tar archive', `${name} is damaged: its first header fails its checksum`);
  const tool = /^compressed with (\w+)$/.exec(format ?? '')?.[1];
  demand(!tool, `${name} is ${format}; pipe it through \`${tool} -dc\` into --from -`);
  demand(false, `${name} is not a tar archive${format ? `: it is ${format}` : ''}`);
}
