/**
 * What the handler of a kernel request works with, and the parts that many replies share.
 *
 * Every change passes through the kernel, so it may cache names and attributes for as long as it
 * likes. Each entry handed to it is retained until it forgets that entry.
 */
import { constants } from 'node:fs';
import type { ErrorCode } from '../../errors.js';
import { shownSize } from '../../layout/inodes/encryption.js';
import { packDevice, ROOT_INODE, type Inode } from '../../layout/inodes/inode.js';
import type { Adapter } from '../adapter.js';
import { InodeSet } from './inode-set.js';
import { ReplyWriter, RequestReader } from './messages.js';
import { viewAt } from './fields.js';
import * as wire from './protocol.js';

const CACHE_SECONDS = 24 * 60 * 60;
/** Programs size their buffers by `st_blksize`, and each write is a round trip. */
const PREFERRED_TRANSFER = 128 * 1024;

/** Every other handle is 0. */
export const DIRECT_HANDLE = 1;

/** Gets the request's inode number. A routine refusal is returned, because throwing is slow. */
export type Handler = (exchange: Exchange, number: number) => ErrorCode | void;
export type Handlers = Partial<Record<keyof typeof wire.OPCODE, Handler>>;

/** Has the kernel forget an inode's attributes, and write back and drop the pages of a range. */
export interface Notice {
  readonly number: number;
  /** A negative position leaves the pages alone, and a length of 0 has no end. */
  readonly position: number;
  readonly length: number;
}

/** Node identifiers are inode numbers, except that FUSE fixes the root's. */
export const inodeOf = (node: number): number => (node === wire.ROOT_NODE ? ROOT_INODE : node);
const nodeOf = (inode: number): number => (inode === ROOT_INODE ? wire.ROOT_NODE : inode);

export function encodeNotice({ number, position, length }: Notice): Buffer {
  const notice = Buffer.alloc(wire.OutHeader.size + wire.InvalidateInodeOut.size);
  const words = new Uint32Array(notice.buffer, notice.byteOffset, notice.length / 4);
  Object.assign(viewAt(wire.OutHeader, words, 0), { length: notice.length, error: wire.INVALIDATE_INODE });
  Object.assign(viewAt(wire.InvalidateInodeOut, words, wire.OutHeader.size), {
    node: nodeOf(number),
    position,
    length,
  });
  return notice;
}

export class Exchange {
  readonly request = new RequestReader();
  readonly reply = new ReplyWriter();
  /** The kernel's version of the protocol. */
  minor = 0;
  /** The files whose contents have gone through the kernel's cache, and may still be there. */
  readonly cachedFiles = new InodeSet();
  /** What the kernel must have dealt with before the request can be answered. */
  notice: Notice | undefined;
  /** The same once it has, in the request's second turn. */
  sentNotice: Notice | undefined;
  /** What both sides agreed on at the start. */
  protected flags = 0;
  private readonly entrySeconds: number;

  /** `notify` sends the kernel a message ahead of the reply. */
  constructor(
    readonly adapter: Adapter,
    private readonly notify: (notice: Notice) => void,
  ) {
    this.entrySeconds = adapter.namesMayBeCached ? CACHE_SECONDS : 0;
  }

  /** Takes one of INIT_FLAG. */
  agreed(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  actAsCaller(umask = 0): void {
    const { header } = this.request;
    this.adapter.actAs(header.uid, header.gid, header.process, umask);
  }

  /** For a change that the kernel cannot know of, such as the mode that comes with an ACL. */
  invalidateAttributes(number: number): void {
    this.notify({ number, position: -1, length: 0 });
  }

  /** Takes the request of a read or a listing, which counts as an access. */
  takeRead(number: number): { position: number; length: number } {
    const read = this.request.take(wire.TransferIn);
    if (!(read.openFlags & constants.O_NOATIME)) this.adapter.accessed(number);
    return read;
  }

  /** Without an inode, the entry means "absent" to a lookup and "no attributes" to a listing. */
  addEntry(inode: Inode | undefined): void {
    const entry = this.reply.add(wire.EntryOut);
    entry.entrySeconds = this.entrySeconds;
    if (inode === undefined) return void this.reply.add(wire.Attributes);
    entry.node = nodeOf(inode.number);
    entry.generation = inode.number === ROOT_INODE ? 0 : inode.generation;
    entry.attributeSeconds = CACHE_SECONDS;
    this.addAttributes(inode);
    this.adapter.retain(inode.number);
  }

  /** Reads from the kernel's cache never reach us, so strictatime drops it at each open. */
  addOpenOut(): void {
    const strict = this.adapter.options.atime === 'strictatime';
    this.reply.add(wire.OpenOut).flags = strict ? 0 : wire.OPEN_FLAG.keepCache;
  }

  addAttributesOut(inode: Inode): void {
    this.reply.add(wire.AttributesOut).attributeSeconds = CACHE_SECONDS;
    this.addAttributes(inode);
  }

  /** The kernel asks this way only for a birth time. */
  addStatxOut(inode: Inode): void {
    const { hasBirthTime } = inode;
    const fields = wire.STATX_FIELDS.basic | (hasBirthTime ? wire.STATX_FIELDS.birthTime : 0);
    const statx = Object.assign(this.reply.add(wire.StatxOut), { attributeSeconds: CACHE_SECONDS, fields });
    this.describe(inode, statx);
    if (inode.isDevice) Object.assign(statx, inode.device);
    if (!hasBirthTime) return;
    statx.birthTime = inode.birthTime.seconds;
    statx.birthTimeNanoseconds = inode.birthTime.nanoseconds;
  }

  private addAttributes(inode: Inode): void {
    const attributes = this.reply.add(wire.Attributes);
    this.describe(inode, attributes);
    if (inode.isDevice) attributes.device = packDevice(inode.device);
  }

  private describe(inode: Inode, attributes: Omit<typeof wire.Attributes.view, 'device'>): void {
    const { atime, mtime, ctime } = inode;
    const { owners, blockSize } = this.adapter;
    attributes.inode = inode.number;
    attributes.size = shownSize(inode);
    attributes.sectors = inode.shownSectors(blockSize);
    attributes.atime = atime.seconds;
    attributes.mtime = mtime.seconds;
    attributes.ctime = ctime.seconds;
    attributes.atimeNanoseconds = atime.nanoseconds;
    attributes.mtimeNanoseconds = mtime.nanoseconds;
    attributes.ctimeNanoseconds = ctime.nanoseconds;
    attributes.mode = inode.mode;
    attributes.linkCount = inode.linkCount;
    attributes.uid = owners.mapped ? owners.shown('uid', inode.uid) : inode.uid;
    attributes.gid = owners.mapped ? owners.shown('gid', inode.gid) : inode.gid;
    attributes.blockSize = inode.isFile ? PREFERRED_TRANSFER : blockSize;
  }
}
