/**
 * The operations that both transports call, addressed by inode number.
 *
 * Permissions are the kernel's to check: a mount has `default_permissions` unless it is fakeroot.
 * A transport pins each inode that the kernel may still name with `retain`, so an unlinked file
 * lives until the matching `forget`.
 * A returned inode is a live view: read it before the next operation.
 */
import { markAccessed, setAttributes, unprivilegedMode } from '../core/files/status.js';
import type { AtimePolicy, AttributeChanges } from '../core/files/status.js';
import type { Caller } from '../core/caller.js';
import { listDirectory, type DirectoryVisitor } from '../core/directories/listing.js';
import { fallocate, type FallocateOptions } from '../core/files/fallocate.js';
import { readFile, writeFile } from '../core/files/file.js';
import { setFlags } from '../core/attributes/inode-flags.js';
import { create, link, lookup, namedInode, rmdir, symlink, unlink } from '../core/directories/namespace.js';
import { assertAccess } from '../core/paths/permissions.js';
import { rename, type RenameOptions } from '../core/directories/rename.js';
import { copyRange, seek, type FilePosition } from '../core/files/sparse.js';
import { readlink } from '../core/files/symlink.js';
import type { Usage, Volume } from '../core/volume/volume.js';
import { getXattr, listXattrs, removeXattr, setXattr } from '../core/attributes/xattrs.js';
import { debugLog } from '../debug.js';
import { CorruptionError, DeviceError, ERRNO, InodefsError } from '../errors.js';
import { FILE_TYPE, FILE_TYPE_MASK, INODE_FLAG, SET_GID, unpackDevice } from '../layout/inodes/inode.js';
import type { Inode } from '../layout/inodes/inode.js';
import { keyOfName, XATTR_INDEX } from '../layout/inodes/xattr.js';
import { CAPABILITY, hasCapability, hasGroup } from '../host/credentials.js';

const debug = debugLog('fuse');

const XATTR_FLAG = { create: 1, replace: 2 };
const NUL = Buffer.alloc(1);

export interface AdapterOptions {
  /** Every caller acts as root. */
  readonly fakeroot?: boolean;
  /** Commits each change before it returns; `dirsync`, each change of a name. */
  readonly sync?: boolean;
  readonly dirsync?: boolean;
  /** Shown as the owner and group of every file. */
  readonly uid?: number;
  readonly gid?: number;
  readonly atime?: AtimePolicy;
  /** Refuses everybody but this user and root. */
  readonly onlyUser?: number;
}

export class Adapter {
  /** Why something that a program had stored was not saved. */
  loss: string | undefined;
  private process = 0;
  private lastWarning = '';

  constructor(
    private readonly volume: Volume,
    private readonly warn: (message: string) => void,
    public options: AdapterOptions = {},
  ) {}

  get blockSize(): number {
    return this.volume.blockSize;
  }

  get writable(): boolean {
    return !this.volume.readOnly;
  }

  get holdsDeletedFiles(): boolean {
    return this.volume.orphans.count > 0;
  }

  /** Says whose requests follow: it decides who owns new files and who may use reserved blocks. */
  actAs(caller: Caller, process: number): void {
    this.process = process;
    this.volume.caller = this.options.fakeroot ? { ...caller, uid: 0, gid: 0 } : caller;
  }

  admits(uid: number): boolean {
    return uid === 0 || uid === (this.options.onlyUser ?? uid);
  }

  shownUid(inode: Inode): number {
    return this.options.uid ?? inode.uid;
  }

  shownGid(inode: Inode): number {
    return this.options.gid ?? inode.gid;
  }

  lookup(parent: number, name: Buffer): Inode | undefined {
    return lookup(this.volume, parent, name);
  }

  /** For a listing. A damaged inode is still listed by name; the error comes when somebody looks it up. */
  listedInode(parent: number, name: Buffer, number: number): Inode | undefined {
    try {
      return this.volume.inspect(() => namedInode(this.volume, parent, name, number));
    } catch (error) {
      this.errno(error);
      return undefined;
    }
  }

  retain(number: number): void {
    this.volume.orphans.retain(number);
  }

  forget(number: number, count = 1): void {
    this.volume.orphans.release(number, count);
  }

  /** The files that the kernel knows and may hold changes to. */
  writableFiles(): number[] {
    return this.writable ? [...this.volume.orphans.retained()] : [];
  }

  getattr(number: number): Inode {
    return this.volume.inspect(() => this.volume.inode(number));
  }

  /** With `clearSetIds`, a program whose owner or contents change loses its rights in the same step. */
  setattr(number: number, changes: AttributeChanges, clearSetIds = false): Inode {
    const mode = changes.mode ?? (clearSetIds ? this.modeWithoutSetIds(number, changes) : undefined);
    return this.changed(number, setAttributes(this.volume, number, { ...changes, mode }));
  }

  /** For a write by somebody who may not keep those rights. */
  clearSetIds(number: number): void {
    const mode = this.modeWithoutSetIds(number, {});
    if (mode !== undefined) this.setattr(number, { mode });
  }

  /** The kernel asks only on a fakeroot mount. Even root may not run what nobody may. */
  access(number: number, wanted: number): void {
    assertAccess(this.volume, this.getattr(number), wanted);
  }

  /** For reads of any kind. */
  accessed(number: number): void {
    markAccessed(this.volume, number, this.options.atime ?? 'relatime');
  }

  /** For a kernel that does not check this itself. */
  assertMaySetFlags(number: number, flags: number): void {
    const inode = this.getattr(number);
    const owns = this.volume.caller.uid === this.shownUid(inode) || this.callerMay(CAPABILITY.anyOwner);
    const guarded = (inode.flags ^ flags) & (INODE_FLAG.immutable | INODE_FLAG.appendOnly);
    if (owns && (!guarded || this.callerMay(CAPABILITY.immutable))) return;
    throw new InodefsError('EPERM', `the caller may not change the flags of inode ${number}`);
  }

  setFlags(number: number, flags: number): void {
    this.changed(number, setFlags(this.volume, number, flags));
  }

  /** `room` is the size of the caller's buffer, or 0 if it only asks for the length. */
  getxattr(number: number, name: Buffer, room: number): Buffer | undefined {
    const value = getXattr(this.volume, number, name);
    return value && fitting(value, room);
  }

  /** The names, each ending in a NUL. Trusted ones are for root to know. */
  listxattr(number: number, room: number): Buffer {
    const names = listXattrs(this.volume, number).filter(
      (name) => keyOfName(name)?.index !== XATTR_INDEX.trusted || this.callerMay(CAPABILITY.administer),
    );
    return fitting(Buffer.concat(names.flatMap((name) => [name, NUL])), room);
  }

  /** `flags` are the system call's. */
  setxattr(number: number, name: Buffer, value: Buffer, flags: number, clearSetGid = false): void {
    const { volume } = this;
    const options = {
      create: (flags & XATTR_FLAG.create) !== 0,
      replace: (flags & XATTR_FLAG.replace) !== 0,
    };
    volume.transact(() => {
      setXattr(volume, number, name, value, options);
      if (clearSetGid) setAttributes(volume, number, { mode: volume.inode(number).mode & ~SET_GID });
    });
    this.changed(number, undefined);
  }

  removexattr(number: number, name: Buffer): void {
    this.changed(number, removeXattr(this.volume, number, name));
  }

  readdir(number: number, cookie: number, visit: DirectoryVisitor): void {
    listDirectory(this.volume, number, cookie, visit);
  }

  mkdir(parent: number, name: Buffer, mode: number): Inode {
    return this.mknod(parent, name, (mode & ~FILE_TYPE_MASK) | FILE_TYPE.directory, 0);
  }

  /** Makes a device, FIFO or socket, or a regular file if `mode` says so or has no type. */
  mknod(parent: number, name: Buffer, mode: number, device: number): Inode {
    const type = mode & FILE_TYPE_MASK || FILE_TYPE.file;
    const isDevice = type === FILE_TYPE.block || type === FILE_TYPE.character;
    return this.named(
      parent,
      create(this.volume, parent, name, mode | type, isDevice ? unpackDevice(device) : undefined),
    );
  }

  create(parent: number, name: Buffer, mode: number): Inode {
    return this.mknod(parent, name, mode & ~FILE_TYPE_MASK, 0);
  }

  symlink(parent: number, name: Buffer, target: Buffer): Inode {
    return this.named(parent, symlink(this.volume, parent, name, target));
  }

  readlink(number: number): Buffer {
    return readlink(this.volume, number);
  }

  link(number: number, parent: number, name: Buffer): Inode {
    return this.named(parent, link(this.volume, number, parent, name));
  }

  unlink(parent: number, name: Buffer): void {
    this.named(parent, unlink(this.volume, parent, name));
  }

  rmdir(parent: number, name: Buffer): void {
    this.named(parent, rmdir(this.volume, parent, name));
  }

  rename(parent: number, name: Buffer, newParent: number, newName: Buffer, options?: RenameOptions): void {
    this.named(parent, rename(this.volume, parent, name, newParent, newName, options));
    this.named(newParent, undefined);
  }

  read(number: number, target: Buffer, position: number): number {
    return readFile(this.volume, number, target, position);
  }

  write(number: number, data: Buffer, position: number): number {
    return this.changed(number, writeFile(this.volume, number, data, position));
  }

  /** For stores through a mapping, where the kernel would take a short count for success. */
  writeAll(number: number, data: Buffer, position: number): number {
    for (let done = 0; done < data.length;) done += this.write(number, data.subarray(done), position + done);
    return data.length;
  }

  noteLoss(cause: string): void {
    this.report((this.loss = `stores through a mapping were not saved: ${cause}`));
  }

  fallocate(number: number, position: number, length: number, options: FallocateOptions): void {
    this.changed(number, fallocate(this.volume, number, position, length, options));
  }

  seek(number: number, position: number, wanted: 'data' | 'hole'): number | undefined {
    return seek(this.volume, number, position, wanted);
  }

  copy(source: FilePosition, target: FilePosition, length: number): number {
    return this.changed(target.number, copyRange(this.volume, source, target, length));
  }

  /** Serves files and directories alike: everything reaches stable storage. */
  fsync(): void {
    this.volume.sync();
  }

  statfs(): Usage {
    return this.volume.statfs();
  }

  /** The positive errno for a failed operation. Warns where the number alone would hide the cause. */
  errno(error: unknown): number {
    if (!(error instanceof InodefsError)) {
      this.report(`internal error: ${error instanceof Error ? error.stack : String(error)}`);
      return ERRNO.EIO;
    }
    if (error instanceof CorruptionError || error instanceof DeviceError) this.report(error.message);
    debug?.('%s: %s', error.code, error.message);
    return ERRNO[error.code];
  }

  /** Undefined if there is nothing to clear. Root, real or fake, clears them only by chown. */
  private modeWithoutSetIds(number: number, { uid, gid }: AttributeChanges): number | undefined {
    if (this.options.fakeroot && uid === undefined && gid === undefined) return undefined;
    const inode = this.getattr(number);
    const mode = unprivilegedMode(inode.mode, (inode.mode & SET_GID) !== 0 && this.callerSharesGroup(inode));
    return mode === inode.mode || inode.isDirectory ? undefined : mode;
  }

  private callerMay(capability: bigint): boolean {
    if (this.options.fakeroot) return true;
    return hasCapability(this.process, capability) ?? this.volume.caller.uid === 0;
  }

  private callerSharesGroup(inode: Inode): boolean {
    const gid = this.shownGid(inode);
    return (
      this.volume.caller.gid === gid || hasGroup(this.process, gid) || this.callerMay(CAPABILITY.keepSetIds)
    );
  }

  /** Passes `result` on, after a commit if the mount or the file asks for one. */
  private changed<T>(number: number, result: T): T {
    if (this.options.sync || this.getattr(number).hasFlag(INODE_FLAG.sync)) this.fsync();
    return result;
  }

  /** The same for a change to the names in a directory. */
  private named<T>(parent: number, result: T): T {
    if (this.options.dirsync || this.getattr(parent).hasFlag(INODE_FLAG.directorySync)) this.fsync();
    return this.changed(parent, result);
  }

  report(message: string): void {
    if (message !== this.lastWarning) this.warn(message);
    this.lastWarning = message;
  }
}

function fitting(bytes: Buffer, room: number): Buffer {
  if (room > 0 && bytes.length > room) throw new InodefsError('ERANGE', `${bytes.length} bytes are needed`);
  return bytes;
}
