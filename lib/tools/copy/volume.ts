/** A volume's side of a copy. Everything is done as `volume.caller`, and permissions apply. */
import { setAttributes } from '../../core/files/status.js';
import { readFile, regularFile, writeFile } from '../../core/files/file.js';
import { assertChangeable, assertUnencrypted } from '../../core/attributes/inode-rules.js';
import { ACCESS_ACL, readAcl } from '../../core/attributes/acls.js';
import { copyFlags } from '../../core/attributes/inode-flags.js';
import { copyXattrs } from '../../core/attributes/xattrs.js';
import { create, link, lookup, symlink } from '../../core/directories/namespace.js';
import {
  ACCESS,
  assertAccess,
  assertMayCreate,
  assertMayRemove,
  dropPrivileges,
} from '../../core/paths/permissions.js';
import { rename } from '../../core/directories/rename.js';
import { isTruncated, PARTLY_LOST, remainsOf } from '../../core/files/remains.js';
import { seek } from '../../core/files/sparse.js';
import { readlink } from '../../core/files/symlink.js';
import type { Volume } from '../../core/volume/volume.js';
import { directoryEntries, isUnencrypted, removeTree, walk } from '../../core/paths/walk.js';
import { INODE_FLAG, SET_GID, SET_UID, type Inode } from '../../layout/inodes/inode.js';
import type { Range } from '../../tree.js';
import { CHUNK_SIZE, typeOf } from './copy.js';
import type { Attributes, Chunk, Destination, Original, Slot } from './copy.js';

/** Hears of what is not copied, by its path below the top. */
export interface Omissions {
  readonly encrypted: (path: Buffer) => void;
  /** In a truncated image. Of a file, the rest is copied. */
  readonly lost: (path: Buffer, problem: string) => void;
}

export class VolumeFiles implements Destination<number> {
  private readonly buffer = Buffer.allocUnsafe(CHUNK_SIZE);

  constructor(private readonly volume: Volume) {}

  describe(inode: Inode, name: Buffer, depth = 0): Original {
    const { volume } = this;
    const { number, mode, uid, gid, size, atime, mtime } = inode;
    assertUnencrypted(inode);
    if (inode.isFile) assertAccess(volume, inode, ACCESS.read);
    return {
      ...{ name, depth, mode, uid, gid, size, atime, mtime },
      device: inode.isDevice ? inode.device : undefined,
      target: inode.isSymlink ? readlink(volume, number) : undefined,
      identity: inode.linkCount > 1 && !inode.isDirectory ? String(number) : undefined,
      chunks: () => this.chunks(number, size, this.rangesOf(number, size)),
    };
  }

  *tree(top: number, name: Buffer, { encrypted, lost }: Omissions): Generator<Original> {
    const inode = this.volume.inode(top);
    yield (
      this.salvage(inode, name, 0, () => lost(Buffer.alloc(0), PARTLY_LOST)) ?? this.describe(inode, name)
    );
    if (!inode.isDirectory) return;
    for (const entry of walk(this.volume, top, { descend: isUnencrypted, lost })) {
      if (!isUnencrypted(entry)) {
        encrypted(entry.path());
        continue;
      }
      const original = this.salvage(entry.inode, entry.name, entry.depth, () =>
        lost(entry.path(), PARTLY_LOST),
      );
      if (original) yield original;
    }
  }

  /** If that fails, the file gets its old length and time back. */
  async append(number: number, chunks: AsyncIterable<Chunk>): Promise<void> {
    const { volume } = this;
    const { size, mtime } = regularFile(volume, number);
    assertAccess(volume, volume.inode(number), ACCESS.write);
    try {
      await this.write(number, chunks, size);
    } catch (error) {
      const grown = !volume.readOnly && volume.inode(number).size > size;
      if (grown) setAttributes(volume, number, { size, mtime });
      throw error;
    }
    dropPrivileges(volume, volume.inode(number));
  }

  status({ directory, name }: Slot<number>): Inode | undefined {
    return lookup(this.volume, directory, name);
  }

  enter(slot: Slot<number>): number {
    return this.status(slot)!.number;
  }

  names(directory: number): Buffer[] {
    return Array.from(directoryEntries(this.volume, directory), ({ name }) => name);
  }

  create({ directory, name }: Slot<number>, original: Original): boolean {
    assertMayCreate(this.volume, directory);
    if (original.target) symlink(this.volume, directory, name, original.target);
    else create(this.volume, directory, name, typeOf(original) | 0o700, original.device);
    return true;
  }

  fill(slot: Slot<number>, chunks: AsyncIterable<Chunk>): Promise<void> {
    return this.write(this.enter(slot), chunks, 0);
  }

  link(first: Slot<number>, { directory, name }: Slot<number>): void {
    link(this.volume, this.enter(first), directory, name);
  }

  setAttributes(slot: Slot<number>, attributes: Attributes): void {
    setAttributes(this.volume, this.enter(slot), attributes);
  }

  assertWritable(slot: Slot<number>): void {
    const { volume } = this;
    const present = this.status(slot);
    assertMayCreate(volume, slot.directory);
    assertChangeable(volume.inode(slot.directory), present ? 0 : INODE_FLAG.appendOnly);
    if (!present) return;
    assertMayRemove(volume, slot.directory, present);
    assertAccess(volume, present, ACCESS.write);
    assertChangeable(present);
  }

  /** A file over a file keeps what a write in place would, but has the copy's mode unless an ACL fixes that. */
  inherit(from: Slot<number>, to: Slot<number>): void {
    const { volume } = this;
    volume.transact(() => {
      const [heir, old] = [this.status(from)!, this.status(to)!];
      if (!old.isFile) return;
      const { uid, gid } = old;
      const setIdsLost = uid === heir.uid && gid === heir.gid ? 0 : SET_UID | SET_GID;
      const mode = readAcl(volume, old, ACCESS_ACL) ? old.mode : heir.mode & ~setIdsLost;
      if (heir.isFile || volume.caller.uid === 0) setAttributes(volume, heir.number, { uid, gid });
      if (!heir.isFile) return;
      copyXattrs(volume, old, heir);
      copyFlags(volume, old, heir);
      dropPrivileges(volume, setAttributes(volume, heir.number, { mode }));
    });
  }

  move(from: Slot<number>, to: Slot<number>): void {
    rename(this.volume, from.directory, from.name, to.directory, to.name);
  }

  discard(slot: Slot<number>): void {
    if (!this.volume.readOnly && this.status(slot)) removeTree(this.volume, slot.directory, slot.name);
  }

  private async write(number: number, chunks: AsyncIterable<Chunk>, start: number): Promise<void> {
    const { volume } = this;
    for await (const { position, data } of chunks) {
      if (data.length > 0) writeWhole(volume, number, data, start + position);
      else if (start + position > volume.inode(number).size)
        setAttributes(volume, number, { size: start + position });
    }
  }

  /** As `describe`, but what a truncated image has lost of a file is a hole. Undefined for a lost symlink. */
  private salvage(inode: Inode, name: Buffer, depth: number, lost: () => void): Original | undefined {
    const remains =
      isTruncated(this.volume) && !inode.isDirectory ? remainsOf(this.volume, inode) : undefined;
    if (!remains || remains.isWhole) return this.describe(inode, name, depth);
    lost();
    const chunks = () => this.chunks(inode.number, inode.size, remains.ranges);
    return inode.isFile ? { ...this.describe(inode, name, depth), chunks } : undefined;
  }

  private *rangesOf(number: number, size: number): Generator<Range> {
    const { volume } = this;
    for (let start, end = 0; (start = seek(volume, number, end, 'data') ?? size) < size;) {
      end = Math.min(size, seek(volume, number, start, 'hole')!);
      yield { start, length: end - start };
    }
  }

  private *chunks(number: number, size: number, ranges: Iterable<Range>): Generator<Chunk> {
    const { volume } = this;
    for (const { start, length } of ranges) {
      for (let position = start, end = start + length; position < end;) {
        const data = this.buffer.subarray(0, end - position);
        position += readFile(volume, number, data, position);
        yield { position: position - data.length, data };
      }
    }
    yield { position: size, data: Buffer.alloc(0) };
  }
}

/** A short write hides its cause; trying the rest brings it out. */
export function writeWhole(volume: Volume, number: number, data: Buffer, position: number): void {
  for (let done = 0; done < data.length;)
    done += writeFile(volume, number, data.subarray(done), position + done);
}
