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
import { seek } from '../../core/files/sparse.js';
import { readlink } from '../../core/files/symlink.js';
import type { Volume } from '../../core/volume/volume.js';
import { directoryEntries, isUnencrypted, removeTree, walk } from '../../core/paths/walk.js';
import { INODE_FLAG, SET_GID, SET_UID, type Inode } from '../../layout/inodes/inode.js';
import { CHUNK_SIZE, typeOf } from './copy.js';
import type { Attributes, Chunk, Destination, Original, Slot } from './copy.js';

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
      chunks: () => this.chunks(number, size),
    };
  }

  /** `skip` is given the path of whatever is encrypted. */
  *tree(top: number, name: Buffer, skip: (path: Buffer) => void): Generator<Original> {
    const inode = this.volume.inode(top);
    yield this.describe(inode, name);
    if (!inode.isDirectory) return;
    for (const entry of walk(this.volume, top, { descend: isUnencrypted })) {
      if (isUnencrypted(entry)) yield this.describe(entry.inode, entry.name, entry.depth);
      else skip(entry.path());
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

  private *chunks(number: number, size: number): Generator<Chunk> {
    const { volume } = this;
    for (let position = 0; (position = seek(volume, number, position, 'data') ?? size) < size;) {
      const end = Math.min(size, seek(volume, number, position, 'hole')!);
      while (position < end) {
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
