/**
 * Turns what the user named into a tree. A plain tar file is read where it lies. A stream or a gzip
 * file is first unpacked into a file without a name, since it must be read twice and out of order.
 */
import fs from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import type { Device } from '../../../device/device.js';
import { deviceOnDescriptor, hostFailure } from '../../../device/file-device.js';
import { InodefsError } from '../../../errors.js';
import { identify, SIGNATURE_SPAN } from '../../../image/signatures.js';
import { isZero } from '../../../layout/struct.js';
import { TAR_BLOCK, TarHeader } from '../../../tar/header.js';
import { demand } from '../../mkfs/options.js';
import { readDirectory } from './host-tree.js';
import { OverflowGuard, type Room } from './overflow.js';
import { readTar } from './tar-tree.js';
import { scratchDevice } from '../temporary.js';
import type { Observer, TreeNode } from '../../../tree.js';

/** The path of a directory or a tar, or the bytes of a tar. A tar may be compressed with gzip. */
export type Source = string | AsyncIterable<Uint8Array>;

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
const CHUNK_SIZE = 2 ** 18;

const isGzip = (head: Buffer): boolean => head.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC);

/** The tree's file data can be read until `use` is done. */
export async function withTree<T>(
  source: Source,
  { image, room }: { image: string | undefined; room: Room | undefined },
  observer: Observer,
  use: (root: TreeNode) => Promise<T>,
): Promise<T> {
  const imageStatus =
    image === undefined ? undefined : fs.statSync(image, { bigint: true, throwIfNoEntry: false });
  let archive: Device | undefined;
  try {
    let name = 'the input';
    if (typeof source === 'string') {
      const path = (name = source);
      const status = reading(path, () => fs.statSync(path, { bigint: true }));
      const isImage = status.dev === imageStatus?.dev && status.ino === imageStatus.ino;
      demand(!isImage, `${path} cannot be both the image and its source`);
      if (status.isDirectory()) return await use(await readDirectory(path, imageStatus, observer));
      if (status.isFile()) archive = plainArchive(path);
      if (archive) return await use(await readTar(archive, observer));
    }
    archive = scratchDevice(name, image);
    const stream =
      typeof source === 'string' ? fs.createReadStream(source, { highWaterMark: CHUNK_SIZE }) : source;
    await spool(stream, archive, room, observer);
    return await use(await readTar(archive, observer));
  } finally {
    archive?.close();
  }
}

function reading<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw hostFailure(`cannot read ${path}`, error);
  }
}

/** Undefined unless the file starts as a tar does. */
function plainArchive(path: string): Device | undefined {
  const file = deviceOnDescriptor(
    path,
    reading(path, () => fs.openSync(path, 'r')),
  );
  const head = Buffer.alloc(TAR_BLOCK);
  file.read(head.subarray(0, file.size), 0);
  return new TarHeader(head).intact ? file : void file.close();
}

async function spool(
  source: AsyncIterable<Uint8Array>,
  file: Device,
  room: Room | undefined,
  observer: Observer,
): Promise<void> {
  const guard = room && new OverflowGuard(file, room);
  const original = Readable.from(source, { objectMode: false });
  try {
    let { head, chunks } = await peek(original);
    if (isGzip(head)) {
      const { createGunzip } = await import('node:zlib');
      // A failure reaches us through the last stream.
      ({ head, chunks } = await peek(pipeline(chunks, createGunzip({ chunkSize: CHUNK_SIZE }), () => {})));
    }
    assertTar(file.name, head);
    for await (const chunk of chunks) {
      const position = file.size;
      file.resize!(position + chunk.length);
      if (!isZero(chunk)) file.write([chunk], position);
      guard?.admit(chunk);
      await observer.pause();
    }
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'Z_BUF_ERROR')
      throw new InodefsError('EINVAL', `${file.name} is truncated: its gzip stream has no end`);
    if (String(code).startsWith('Z_'))
      throw new InodefsError('EINVAL', `${file.name} is damaged: gzip reports ${message}`);
    throw hostFailure(`cannot read ${file.name}`, error);
  } finally {
    original.destroy();
  }
}

/** At least a block of the start, if there is that much, and all the chunks from the start on. */
async function peek(source: AsyncIterable<Buffer>): Promise<{ head: Buffer; chunks: AsyncIterable<Buffer> }> {
  const rest = source[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  for (let next; head.length < TAR_BLOCK && !(next = await rest.next()).done;) {
    head = Buffer.concat([head, next.value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    yield head;
    yield* { [Symbol.asyncIterator]: () => rest };
  }
  return { head, chunks: chunks() };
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
