/**
 * The operations that both transports call, addressed by inode number.
 *
 * Permissions are the kernel's to check: every mount has `default_permissions`. A transport pins
 * each inode that the kernel may still name with `retain`, so an unlinked file lives until the
 * matching `forget`. A returned inode is a live view: read it before the next operation.
 */
import createDebug from 'debug';
import { setAttributes, type AttributeChanges } from '../core/attributes.js';
import type { Caller } from '../core/caller.js';
import { listDirectory, type DirectoryVisitor } from '../core/directory-listing.js';
import { readFile, writeFile } from '../core/file.js';
import { create, link, lookup, rmdir, symlink, unlink } from '../core/namespace.js';
import { rename, type RenameOptions } from '../core/rename.js';
import { readlink } from '../core/symlink.js';
import type { Usage, Volume } from '../core/volume.js';
import { CorruptionError, DeviceError, ERRNO, InodefsError } from '../errors.js';
import { FILE_TYPE, FILE_TYPE_MASK, type DeviceNumber, type Inode, type Timestamp } from '../layout/inode.js';

const debug = createDebug('inodefs:fuse');

export interface AdapterOptions {
  /** Every caller acts as root. The mount must then leave out `default_permissions`. */
  readonly fakeroot?: boolean;
  /** Shown as the owner and group of every file. */
  readonly uid?: number;
  readonly gid?: number;
  readonly atime?: 'relatime' | 'noatime' | 'strictatime';
}

export class Adapter {
  private lastWarning = '';

  constructor(
    private readonly volume: Volume,
    private readonly warn: (message: string) => void = debug,
    readonly options: AdapterOptions = {},
  ) {}

  get blockSize(): number {
    return this.volume.blockSize;
  }

  get holdsDeletedFiles(): boolean {
    return this.volume.orphans.count > 0;
  }

  /** Says whose requests follow: it decides who owns new files and who may use reserved blocks. */
  actAs(caller: Caller): void {
    this.volume.caller = this.options.fakeroot ? { ...caller, uid: 0, gid: 0 } : caller;
  }

  shownUid(inode: Inode): number {
    return this.options.uid ?? inode.uid;
  }

  shownGid(inode: Inode): number {
    return this.options.gid ?? inode.gid;
  }

  now(): Timestamp {
    return this.volume.now();
  }

  lookup(parent: number, name: Buffer): Inode | undefined {
    return lookup(this.volume, parent, name);
  }

  retain(number: number): void {
    this.volume.orphans.retain(number);
  }

  forget(number: number, count = 1): void {
    this.volume.orphans.release(number, count);
  }

  getattr(number: number): Inode {
    return this.volume.inspect(() => this.volume.inode(number));
  }

  setattr(number: number, changes: AttributeChanges): Inode {
    return setAttributes(this.volume, number, changes);
  }

  readdir(number: number, cookie: number, visit: DirectoryVisitor): void {
    listDirectory(this.volume, number, cookie, visit);
  }

  mkdir(parent: number, name: Buffer, mode: number): Inode {
    return create(this.volume, parent, name, (mode & ~FILE_TYPE_MASK) | FILE_TYPE.directory);
  }

  /** Makes a device, FIFO or socket, or a regular file if `mode` says so or has no type. */
  mknod(parent: number, name: Buffer, mode: number, device?: DeviceNumber): Inode {
    const type = mode & FILE_TYPE_MASK || FILE_TYPE.file;
    const isDevice = type === FILE_TYPE.block || type === FILE_TYPE.character;
    return create(this.volume, parent, name, mode | type, isDevice ? device : undefined);
  }

  create(parent: number, name: Buffer, mode: number): Inode {
    return create(this.volume, parent, name, (mode & ~FILE_TYPE_MASK) | FILE_TYPE.file);
  }

  symlink(parent: number, name: Buffer, target: Buffer): Inode {
    return symlink(this.volume, parent, name, target);
  }

  readlink(number: number): Buffer {
    return readlink(this.volume, number);
  }

  link(number: number, parent: number, name: Buffer): Inode {
    return link(this.volume, number, parent, name);
  }

  unlink(parent: number, name: Buffer): void {
    unlink(this.volume, parent, name);
  }

  rmdir(parent: number, name: Buffer): void {
    rmdir(this.volume, parent, name);
  }

  rename(parent: number, name: Buffer, newParent: number, newName: Buffer, options?: RenameOptions): void {
    rename(this.volume, parent, name, newParent, newName, options);
  }

  read(number: number, target: Buffer, position: number): number {
    return readFile(this.volume, number, target, position);
  }

  write(number: number, data: Buffer, position: number): number {
    return writeFile(this.volume, number, data, position);
  }

  /** Serves files and directories alike: everything reaches stable storage. */
  fsync(): void {
    this.volume.sync();
  }

  statfs(): Usage {
    return this.volume.statfs();
  }

  /** The periodic tick. No caller waits for it, so a failure becomes a warning. */
  writeBack(): void {
    try {
      this.volume.writeBack();
    } catch (error) {
      this.report(`write-back failed: ${error instanceof Error ? error.message : String(error)}`);
    }
  }

  /** The positive errno for a failed operation. Warns where the number alone would hide the cause. */
  errno(error: unknown): number {
    if (!(error instanceof InodefsError)) {
      this.report(`internal error: ${error instanceof Error ? error.stack : String(error)}`);
      return ERRNO.EIO;
    }
    if (error instanceof CorruptionError || error instanceof DeviceError) this.report(error.message);
    debug('%s: %s', error.code, error.message);
    return ERRNO[error.code];
  }

  private report(message: string): void {
    if (message !== this.lastWarning) this.warn(message);
    this.lastWarning = message;
  }
}
