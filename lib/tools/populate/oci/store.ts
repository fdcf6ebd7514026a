/** The files of a saved container image, in a folder or a tar, and the digests that vouch for them. */
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { InodefsError } from '../../../errors.js';
import type { ArchiveFile } from '../../../tar/reader.js';
import type { Observer } from '../../../tree.js';
import { demand } from '../../mkfs/options.js';
import { type Archives, chunksOf, reading } from '../sources/archives.js';
import { findFile, readTar } from '../sources/tar-tree.js';

const LARGEST_DOCUMENT = 2 ** 24;
const DIGEST = /^(sha256:[\da-f]{64}|sha512:[\da-f]{128})$/;

/** An object of JSON, of which nothing is known yet. */
export type Fields = Readonly<Record<string, unknown>>;

export const fieldsOf = (value: unknown): Fields =>
  typeof value === 'object' && value ? (value as Fields) : {};
export const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);
export const textsOf = (...values: unknown[]): string[] =>
  values.filter((value): value is string => typeof value === 'string' && value !== '');

export class Store {
  private constructor(
    readonly name: string,
    /** Undefined unless the path leads to a regular file. */
    readonly find: (path: string) => ArchiveFile | undefined,
    private readonly observer: Observer,
  ) {}

  static async open(source: string | AsyncIterable<Uint8Array>, archives: Archives, observer: Observer) {
    if (typeof source === 'string' && fs.statSync(source).isDirectory()) {
      const files = new Map<string, ArchiveFile>();
      const find = (name: string): ArchiveFile | undefined => {
        if (name.split(/[/\\]/).includes('..') || name.includes('\0')) return undefined;
        const path = join(source, name);
        if (!files.has(path) && reading(path, () => fs.statSync(path, { throwIfNoEntry: false }))?.isFile())
          files.set(path, archives.openFile(path));
        return files.get(path);
      };
      return new Store(source, find, observer);
    }
    const archive = await archives.open(source);
    const root = await readTar(archive, observer);
    const find = (path: string): ArchiveFile | undefined => {
      const contents = findFile(root, Buffer.from(path).toString('latin1'));
      const read = (target: Uint8Array, position: number): void =>
        contents!.open().read(Buffer.from(target.buffer, target.byteOffset, target.length), position);
      return contents && { name: `${path} in ${archive.file.name}`, size: contents.size, read };
    };
    return new Store(archive.file.name, find, observer);
  }

  get(path: string): ArchiveFile {
    const file = this.find(path);
    if (!file)
      throw new InodefsError('ENOENT', `${this.name} is incomplete: it lacks ${JSON.stringify(path)}`);
    return file;
  }

  pathOf({ digest }: Fields): string {
    this.assertDigest(digest);
    return `blobs/${digest.replace(':', '/')}`;
  }

  /** The file that a descriptor points to, verified. */
  async blob(descriptor: Fields): Promise<ArchiveFile> {
    const file = this.get(this.pathOf(descriptor));
    const { size = file.size, digest } = descriptor;
    demand(
      size === file.size,
      `${file.name} does not match its digest: it has ${file.size} bytes, not ${JSON.stringify(size)}`,
    );
    await this.verify(file, digest);
    return file;
  }

  async verify(file: ArchiveFile, digest: unknown): Promise<void> {
    this.assertDigest(digest);
    const [algorithm] = digest.split(':');
    const hash = createHash(algorithm);
    for (const chunk of chunksOf(file)) {
      hash.update(chunk);
      await this.observer.pause();
    }
    const found = `${algorithm}:${hash.digest('hex')}`;
    demand(found === digest, `${file.name} does not match its digest: expected ${digest}, found ${found}`);
  }

  private assertDigest(digest: unknown): asserts digest is string {
    demand(
      typeof digest === 'string' && DIGEST.test(digest),
      `${this.name} is damaged: ${JSON.stringify(digest)} is no SHA-256 or SHA-512 digest`,
    );
  }
}

export function parseDocument(file: ArchiveFile): unknown {
  demand(file.size <= LARGEST_DOCUMENT, `${file.name} is too large to describe an image`);
  const text = Buffer.concat([...chunksOf(file)]).toString();
  try {
    return JSON.parse(text);
  } catch {
    throw new InodefsError('EINVAL', `${file.name} is damaged: it is not JSON`);
  }
}
