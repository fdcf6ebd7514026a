/**
 * The operations that both transports call, addressed by inode number.
 *
 * Permissions are the kernel's to check: a mount has `default_permissions` unless it is fakeroot.
 * A transport pins each inode that the kernel may still name with `retain`, so an unlinked file
 * lives until the matching `forget`.
 * A returned inode is a live view: read it before the next operation.
 */
import { assertUnencrypted } from '../core/attributes/inode-rules.js';
import { clearCapabilities, removeXattr } from '../core/attributes/xattrs.js';
import type { Caller } from '../core/caller.js';
import { changeFlags } from '../core/directories/case-insensitivity.js';
import { listDirectory, type DirectoryVisitor } from '../core/directories/listing.js';
import * as names from '../core/directories/namespace.js';
import { rename, type RenameOptions } from '../core/directories/rename.js';
import { fallocate, type FallocateOptions } from '../core/files/fallocate.js';
import { readFile, writeFile } from '../core/files/file.js';
import { copyRange, seek, type FilePosition } from '../core/files/sparse.js';
import {
  type AtimePolicy,
  type AttributeChanges,
  markAccessed,
  setAttributes,
} from '../core/files/status.js';
import { LONGEST_TARGET, readlink } from '../core/files/symlink.js';
import { assertAccess } from '../core/paths/permissions.js';
import { finishSteps } from '../core/steps.js';
import type { Usage, Volume } from '../core/volume/volume.js';
import { InodefsError } from '../errors.js';
import { CAPABILITY } from '../host/credentials.js';
import { FILE_TYPE, FILE_TYPE_MASK, INODE_FLAG, SET_GID, unpackDevice } from '../layout/inodes/inode.js';
import type { Inode } from '../layout/inodes/inode.js';
import { trim, type TrimRange } from '../tools/trim/trim.js';
import { Failures } from './failures.js';
import { leaving, type OwnerOptions, Owners } from './owners.js';
import { Requester } from './requester.js';
import { setShownXattr, shownNames, shownXattr } from './xattrs.js';

export interface AdapterOptions extends OwnerOptions {
  /** Every caller acts as root. */
  readonly fakeroot?: boolean;
  /** Commits each change before it returns; `dirsync`, each change of a name. */
  readonly sync?: boolean;
  readonly dirsync?: boolean;
  readonly atime?: AtimePolicy;
  /** The volume's own structures count towards its size. */
  readonly minixDf?: boolean;
  /** Refuses everybody but this user and root. */
  readonly onlyUser?: number;
}

export class Adapter {
  readonly failures: Failures;
  readonly blockSize: number;
  readonly owners: Owners;
  readonly requester: Requester;
  /** The volume's caller, kept from one request to the next. */
  private readonly caller: { -readonly [Key in keyof Caller]: Caller[Key] } = {
    uid: 0,
    gid: 0,
    umask: 0,
    owner: undefined,
  };

  constructor(
    private readonly volume: Volume,
    warn: (message: string) => void,
    public options: AdapterOptions = {},
  ) {
    this.blockSize = volume.blockSize;
    this.failures = new Failures(volume.transactions, warn);
    this.owners = new Owners(volume, options);
    this.requester = new Requester(this.owners, options.fakeroot ?? false);
    volume.caller = this.caller;
  }

  get writable(): boolean {
    return !this.volume.readOnly;
  }

  /**
   * Whether the kernel may remember what a name leads to. It would miss a change made under another
   * spelling, and it carries what it remembers along in a rename, so this holds for the whole volume.
   */
  get namesMayBeCached(): boolean {
    return !this.volume.superblock.has('casefold');
  }

  /** Whether `open` may refuse a file. */
  get checksOpens(): boolean {
    return this.volume.superblock.has('encrypt');
  }

  get holdsDeletedFiles(): boolean {
    return this.volume.orphans.count > 0;
  }

  /** Says whose requests follow: it decides who owns new files and who may use reserved blocks. */
  actAs(uid: number, gid: number, process: number, umask = 0): void {
    const { requester, caller } = this;
    const { fakeroot } = this.options;
    requester.uid = uid;
    requester.gid = gid;
    requester.process = process;
    caller.uid = fakeroot ? 0 : uid;
    caller.gid = fakeroot ? 0 : gid;
    caller.umask = umask;
  }

  get admitsRequester(): boolean {
    const { onlyUser } = this.options;
    return onlyUser === undefined || this.requester.uid === 0 || this.requester.uid === onlyUser;
  }

  lookup(parent: number, name: Buffer): Inode | undefined {
    return names.lookup(this.volume, parent, name);
  }

  /** For a file handle, which may be old or made up. */
  inodeInUse(number: number): Inode | undefined {
    return names.inodeInUse(this.volume, number);
  }

  /** For a listing. A damaged inode is still listed by name; the error comes when somebody looks it up. */
  listedInode(parent: number, name: Buffer, number: number): Inode | undefined {
    try {
      return this.volume.inspect(() => names.namedInode(this.volume, parent, name, number));
    } catch (error) {
      this.failures.errno(error);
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
    return this.volume.inodes.get(number);
  }

  /** With `clearSetIds`, a program whose owner or contents change loses its rights in the same step. */
  setattr(number: number, asked: AttributeChanges, clearSetIds = false): Inode {
    const { owners } = this;
    const inode = this.getattr(number);
    const uid = owners.mapped ? owners.chosen('uid', inode, asked.uid) : asked.uid;
    const gid = owners.mapped ? owners.chosen('gid', inode, asked.gid) : asked.gid;
    // Root, real or fake, clears them only by chown, and a chown to the shown ids is none.
    const chowns = asked.uid !== undefined || asked.gid !== undefined;
    const clears = clearSetIds && (chowns ? uid !== undefined || gid !== undefined : !this.options.fakeroot);
    const mode = asked.mode ?? (clears ? this.requester.modeWithoutSetIds(inode) : undefined);
    const { size, atime, mtime } = asked;
    const newOwner = uid !== undefined && uid !== owners.shown('uid', inode.uid);
    const newGroup = gid !== undefined && gid !== owners.shown('gid', inode.gid);
    const changed = setAttributes(this.volume, number, { mode, uid, gid, size, atime, mtime });
    if (newOwner || newGroup) owners.choose(number, newOwner, newGroup);
    return this.changed(number, changed);
  }

  /** For a write by somebody who may not keep those rights. Returns whether the mode changed. */
  clearSetIds(number: number): boolean {
    const mode = this.options.fakeroot ? undefined : this.requester.modeWithoutSetIds(this.getattr(number));
    if (mode !== undefined) this.setattr(number, { mode });
    return mode !== undefined;
  }

  clearCapabilities(number: number): void {
    clearCapabilities(this.volume, this.getattr(number));
  }

  /** The kernel asks only on a fakeroot mount. Even root may not run what nobody may. */
  access(number: number, wanted: number): void {
    assertAccess(this.volume, this.getattr(number), wanted);
  }

  /** For reads of any kind. */
  accessed(number: number): void {
    markAccessed(this.volume, number, this.options.atime ?? 'relatime');
  }

  setFlags(number: number, flags: number): void {
    this.changed(number, changeFlags(this.volume, number, flags));
  }

  getxattr(number: number, name: Buffer, room: number): Buffer | undefined {
    return shownXattr(this.volume, this.owners, number, name, room);
  }

  listxattr(number: number, room: number): Buffer {
    return shownNames(this.volume, number, room, () => this.requester.may(CAPABILITY.administer));
  }

  setxattr(number: number, name: Buffer, value: Buffer, flags: number, clearSetGid = false): void {
    const { volume } = this;
    volume.transact(() => {
      setShownXattr(volume, this.owners, number, name, value, flags);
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
    const number = isDevice ? unpackDevice(device) : undefined;
    return this.make(parent, name, () => names.create(this.volume, parent, name, mode | type, number));
  }

  /** A file without a name, which `link` may give one. */
  tmpfile(parent: number, mode: number): Inode {
    return this.make(parent, undefined, () => names.createUnnamed(this.volume, parent, mode));
  }

  create(parent: number, name: Buffer, mode: number): Inode {
    return this.mknod(parent, name, mode & ~FILE_TYPE_MASK, 0);
  }

  symlink(parent: number, name: Buffer, target: Buffer): Inode {
    return this.make(parent, name, () => names.symlink(this.volume, parent, name, target));
  }

  readlink(number: number): Buffer {
    const target = readlink(this.volume, number);
    if (target.length <= LONGEST_TARGET) return target;
    throw new InodefsError('ENAMETOOLONG', `the target of inode ${number} is too long for Linux`);
  }

  link(number: number, parent: number, name: Buffer): Inode {
    return this.named(parent, names.link(this.volume, number, parent, name, true));
  }

  unlink(parent: number, name: Buffer): void {
    this.named(parent, names.unlink(this.volume, parent, name));
  }

  rmdir(parent: number, name: Buffer): void {
    this.named(parent, names.rmdir(this.volume, parent, name));
  }

  rename(parent: number, name: Buffer, newParent: number, newName: Buffer, options?: RenameOptions): void {
    const { volume, owners, requester } = this;
    volume.transact(() => {
      const moved = owners.mapped ? this.lookup(parent, name) : undefined;
      if (moved) {
        const displaced = this.lookup(newParent, newName);
        const old = leaving(moved);
        owners.succeed(
          moved,
          displaced ? leaving(displaced) : owners.predecessor(requester.process, newParent, newName),
        );
        if (displaced && options?.exchange) owners.succeed(displaced, old);
        this.caller.owner = owners.ofNewFile(this.caller, volume.inode(parent));
        volume.transactions.afterwards(() => owners.vacate(requester.process, parent, name, old));
      }
      rename(volume, parent, name, newParent, newName, options);
    });
    this.named(parent, undefined);
    this.named(newParent, undefined);
  }

  open(number: number): number {
    assertUnencrypted(this.getattr(number));
    return number;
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

  /** Returns how many bytes it gave back to the host. */
  trim(range: TrimRange): number {
    if (this.requester.uid !== process.getuid!() && !this.requester.may(CAPABILITY.administer)) {
      throw new InodefsError('EPERM', 'only root and the owner of the mount may trim it');
    }
    return finishSteps(trim(this.volume, range));
  }

  statfs(): Usage {
    const usage = this.volume.statfs();
    return this.options.minixDf ? { ...usage, blocks: this.volume.geometry.blockCount } : usage;
  }

  private make(parent: number, name: Buffer | undefined, create: () => Inode): Inode {
    const { volume, owners } = this;
    if (!owners.mapped) return this.named(parent, create());
    const inode = volume.transact(() => {
      this.caller.owner = owners.ofNewFile(this.caller, volume.inode(parent));
      const old = name && owners.predecessor(this.requester.process, parent, name);
      const made = create();
      owners.created(made);
      owners.succeed(made, old);
      return made;
    });
    return this.named(parent, inode);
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
}
