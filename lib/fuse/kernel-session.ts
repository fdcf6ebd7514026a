/**
 * Turns one kernel request into one adapter call and its reply. No I/O.
 *
 * Every change passes through the kernel, so it may cache names, attributes and pages for as long
 * as it likes. Each entry handed to it is retained until it forgets that entry, which it does only
 * after the last close. Open files therefore need no state here. For `open`, `flush` and `access`,
 * ENOSYS tells the kernel to succeed by itself from then on, which saves their round trips.
 */
import createDebug from 'debug';
import { ERRNO, InodefsError } from '../errors.js';
import { FILE_TYPE, ROOT_INODE, type Inode, type Timestamp } from '../layout/inode.js';
import type { Adapter } from './adapter.js';
import { ReplyWriter, RequestReader } from './kernel-messages.js';
import * as wire from './protocol.js';

const debug = createDebug('inodefs:fuse');

export const DEFERRED = -1;

const CACHE_SECONDS = 24 * 60 * 60;
const MAX_NAME_LENGTH = 255;
const MAX_BACKGROUND_REQUESTS = 64;
/** Programs size their buffers by `st_blksize`, and each write is a round trip. */
const PREFERRED_TRANSFER = 128 * 1024;
const WANTED_FLAGS = Object.values<number>(wire.INIT_FLAG).reduce((all, flag) => all | flag);

type Operation = keyof typeof wire.OPCODE;
const OPERATIONS = new Map<number, Operation>(
  Object.entries(wire.OPCODE).map(([name, opcode]) => [opcode, name as Operation]),
);

/** Node identifiers are inode numbers, except that FUSE fixes the root's. */
const inodeOf = (node: number): number => (node === wire.ROOT_NODE ? ROOT_INODE : node);
const nodeOf = (inode: number): number => (inode === ROOT_INODE ? wire.ROOT_NODE : inode);
const isDots = (name: Buffer): boolean => name.length <= 2 && name.every((byte) => byte === 0x2e);

export class KernelSession {
  readonly request = new RequestReader();
  readonly reply = new ReplyWriter();
  initialized = false;
  private flags = 0;

  constructor(private readonly adapter: Adapter) {}

  /**
   * Serves what is in `request.bytes`. Returns the length of the reply, 0 if none is due, or DEFERRED.
   *
   * The kernel's "forget" of a deleted file can arrive after later requests. With `mayDefer`, an
   * answer about free space that such a file could change is held back: the caller serves whatever
   * else is waiting, then this request again.
   */
  handle(mayDefer: boolean): number {
    const { adapter, request } = this;
    const { opcode, node, uid, gid } = request.header;
    const operation = OPERATIONS.get(opcode);
    let errno: number = ERRNO.ENOSYS;
    if (operation !== undefined && !this.leftToKernel(operation)) {
      try {
        request.rewind();
        adapter.actAs({ uid, gid });
        this.handlers[operation](inodeOf(node));
        errno = 0;
      } catch (error) {
        errno = adapter.errno(error);
      }
    }
    if (mayDefer && (errno === ERRNO.ENOSPC || operation === 'statfs') && adapter.holdsDeletedFiles) {
      this.reply.length = 0;
      return DEFERRED;
    }
    if (debug.enabled) debug('%s node %d: errno %d', operation ?? `opcode ${opcode}`, node, errno);
    return operation === 'forget' || operation === 'batchForget' ? 0 : this.reply.finish(request, errno);
  }

  private leftToKernel(operation: Operation): boolean {
    if (operation === 'open') return (this.flags & wire.INIT_FLAG.noOpen) !== 0;
    return operation === 'opendir' && (this.flags & wire.INIT_FLAG.noOpendir) !== 0;
  }

  private readonly handlers: Record<Operation, (number: number) => void> = {
    init: () => this.init(),
    destroy: () => this.adapter.fsync(),
    lookup: (parent) => this.addEntry(this.adapter.lookup(parent, this.request.takeName())),
    forget: (number) => this.forget(number, this.request.take(wire.ForgetIn).count),
    batchForget: () => {
      for (let left = this.request.take(wire.BatchForgetIn).count; left > 0; left--) {
        const { node, count } = this.request.take(wire.ForgetOne);
        this.forget(inodeOf(node), count);
      }
    },
    getattr: (number) => this.addAttributesOut(this.adapter.getattr(number)),
    setattr: (number) => this.setattr(number),
    readlink: (number) => this.reply.addBytes(this.adapter.readlink(number)),
    symlink: (parent) => {
      this.addEntry(this.adapter.symlink(parent, this.request.takeName(), this.request.takeName()));
    },
    mknod: (parent) => {
      const { mode, device } = this.request.take(wire.MknodIn);
      const major = (device >>> 8) & 0xfff;
      const minor = (device & 0xff) | ((device >>> 12) & 0xfff00);
      this.addEntry(this.adapter.mknod(parent, this.request.takeName(), mode, { major, minor }));
    },
    mkdir: (parent) => {
      const { mode } = this.request.take(wire.MkdirIn);
      this.addEntry(this.adapter.mkdir(parent, this.request.takeName(), mode));
    },
    create: (parent) => {
      const { mode } = this.request.take(wire.CreateIn);
      this.addEntry(this.adapter.create(parent, this.request.takeName(), mode));
      this.addOpenOut();
    },
    link: (parent) => {
      const { node } = this.request.take(wire.LinkIn);
      this.addEntry(this.adapter.link(inodeOf(node), parent, this.request.takeName()));
    },
    unlink: (parent) => this.adapter.unlink(parent, this.request.takeName()),
    rmdir: (parent) => this.adapter.rmdir(parent, this.request.takeName()),
    rename: (parent) => this.rename(parent, this.request.take(wire.RenameIn).newParent, 0),
    rename2: (parent) => {
      const { newParent, flags } = this.request.take(wire.Rename2In);
      this.rename(parent, newParent, flags);
    },
    open: () => this.addOpenOut(),
    opendir: () => this.addOpenOut(),
    release: () => undefined,
    releasedir: () => undefined,
    read: (number) => {
      const { position, length } = this.request.take(wire.TransferIn);
      this.reply.addFrom(length, (target) => this.adapter.read(number, target, position));
    },
    write: (number) => {
      const { position, length } = this.request.take(wire.TransferIn);
      const written = this.adapter.write(number, this.request.takeBytes(length), position);
      this.reply.add(wire.WriteOut).length = written;
    },
    readdir: (number) => this.readdir(number, false),
    readdirplus: (number) => this.readdir(number, true),
    fsync: () => this.adapter.fsync(),
    fsyncdir: () => this.adapter.fsync(),
    statfs: () => {
      const usage = this.adapter.statfs();
      const limits = { maxNameLength: MAX_NAME_LENGTH, fragmentSize: usage.blockSize };
      Object.assign(this.reply.add(wire.StatfsOut), usage, limits);
    },
  };

  private init(): void {
    const offer = this.request.take(wire.InitIn);
    this.flags = offer.flags & WANTED_FLAGS;
    Object.assign(this.reply.add(wire.InitOut), wire.PROTOCOL, {
      maxReadahead: offer.maxReadahead,
      flags: this.flags,
      maxBackground: MAX_BACKGROUND_REQUESTS,
      congestionThreshold: (MAX_BACKGROUND_REQUESTS * 3) / 4,
      maxWrite: wire.MAX_TRANSFER,
      timeGranularity: 1,
      maxPages: wire.MAX_TRANSFER / wire.PAGE_SIZE,
    });
    this.initialized = true;
  }

  /** One inode that cannot be freed must not keep the rest of a batch alive. */
  private forget(number: number, count: number): void {
    try {
      if (number !== ROOT_INODE) this.adapter.forget(number, count);
    } catch (error) {
      this.adapter.errno(error);
    }
  }

  private setattr(number: number): void {
    const given = this.request.take(wire.SetattrIn);
    const has = (field: keyof typeof wire.SETATTR_FLAG) => (given.valid & wire.SETATTR_FLAG[field]) !== 0;
    const value = (field: 'mode' | 'uid' | 'gid' | 'size') => (has(field) ? given[field] : undefined);
    const time = (field: 'atime' | 'mtime'): Timestamp | undefined => {
      if (has(`${field}Now`)) return this.adapter.now();
      return has(field) ? { seconds: given[field], nanoseconds: given[`${field}Nanoseconds`] } : undefined;
    };
    const inode = this.adapter.setattr(number, {
      mode: value('mode'),
      uid: value('uid'),
      gid: value('gid'),
      size: value('size'),
      atime: time('atime'),
      mtime: time('mtime'),
    });
    this.addAttributesOut(inode);
  }

  private rename(parent: number, newParentNode: number, flags: number): void {
    const { noReplace, exchange } = wire.RENAME_FLAG;
    if (flags & ~(noReplace | exchange))
      throw new InodefsError('EINVAL', `unsupported rename flags ${flags}`);
    this.adapter.rename(parent, this.request.takeName(), inodeOf(newParentNode), this.request.takeName(), {
      noReplace: (flags & noReplace) !== 0,
      exchange: (flags & exchange) !== 0,
    });
  }

  private readdir(directory: number, withAttributes: boolean): void {
    const { reply } = this;
    const { position, length } = this.request.take(wire.TransferIn);
    const overhead =
      wire.DirectoryEntry.size + (withAttributes ? wire.EntryOut.size + wire.Attributes.size : 0);
    this.adapter.readdir(directory, position, (name, number, type, nextCookie) => {
      const paddedLength = (name.length + 7) & ~7;
      if (reply.length + overhead + paddedLength > length) return false;
      // The kernel takes no reference to "." or "..".
      if (withAttributes) this.addEntry(isDots(name) ? undefined : this.readableInode(number));
      const entry = reply.add(wire.DirectoryEntry);
      entry.inode = number;
      entry.nextCookie = nextCookie;
      entry.nameLength = name.length;
      entry.type = type >>> 12;
      reply.addBytes(name, paddedLength);
      return true;
    });
  }

  /** A damaged inode is still listed by name; the error comes when somebody looks it up. */
  private readableInode(number: number): Inode | undefined {
    try {
      const inode = this.adapter.getattr(number);
      return inode.linkCount > 0 ? inode : undefined;
    } catch (error) {
      this.adapter.errno(error);
      return undefined;
    }
  }

  /** Without an inode, the entry means "absent" to a lookup and "no attributes" to a listing. */
  private addEntry(inode: Inode | undefined): void {
    const entry = this.reply.add(wire.EntryOut);
    entry.entrySeconds = CACHE_SECONDS;
    if (inode === undefined) return void this.reply.add(wire.Attributes);
    entry.node = nodeOf(inode.number);
    entry.generation = inode.generation;
    entry.attributeSeconds = CACHE_SECONDS;
    this.addAttributes(inode);
    this.adapter.retain(inode.number);
  }

  private addOpenOut(): void {
    this.reply.add(wire.OpenOut).flags = wire.OPEN_FLAG.keepCache;
  }

  private addAttributesOut(inode: Inode): void {
    this.reply.add(wire.AttributesOut).attributeSeconds = CACHE_SECONDS;
    this.addAttributes(inode);
  }

  private addAttributes(inode: Inode): void {
    const { atime, mtime, ctime, type } = inode;
    const attributes = this.reply.add(wire.Attributes);
    attributes.inode = inode.number;
    attributes.size = inode.size;
    attributes.sectors = inode.sectors;
    attributes.atime = atime.seconds;
    attributes.mtime = mtime.seconds;
    attributes.ctime = ctime.seconds;
    attributes.atimeNanoseconds = atime.nanoseconds;
    attributes.mtimeNanoseconds = mtime.nanoseconds;
    attributes.ctimeNanoseconds = ctime.nanoseconds;
    attributes.mode = inode.mode;
    attributes.linkCount = inode.linkCount;
    attributes.uid = this.adapter.shownUid(inode);
    attributes.gid = this.adapter.shownGid(inode);
    attributes.blockSize = inode.isFile ? PREFERRED_TRANSFER : this.adapter.blockSize;
    if (type === FILE_TYPE.block || type === FILE_TYPE.character) {
      const { major, minor } = inode.device;
      attributes.device = ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;
    }
  }
}
