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
import { ReplyWriter, RequestReader } from './messages.js';
import * as wire from './protocol.js';

const CACHE_SECONDS = 24 * 60 * 60;
/** Programs size their buffers by `st_blksize`, and each write is a round trip. */
const PREFERRED_TRANSFER = 128 * 1024;

/** Gets the request's inode number. A routine refusal is returned, because throwing is slow. */
export type Handler = (exchange: Exchange, number: number) => ErrorCode | void;
export type Handlers = Partial<Record<keyof typeof wire.OPCODE, Handler>>;

/** Node identifiers are inode numbers, except that FUSE fixes the root's. */
export const inodeOf = (node: number): number => (node === wire.ROOT_NODE ? ROOT_INODE : node);
const nodeOf = (inode: number): number => (inode === ROOT_INODE ? wire.ROOT_NODE : inode);

/** Has the kernel forget an inode's attributes, and write back and drop the pages of a range. */
export function dropPagesNotice(number: number, position = 0, length = 0): Buffer {
  const notice = Buffer.alloc(wire.OutHeader.size + wire.InvalidateInodeOut.size);
  Object.assign(new wire.OutHeader(notice), { length: notice.length, error: wire.INVALIDATE_INODE });
  Object.assign(new wire.InvalidateInodeOut(notice, wire.OutHeader.size), {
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
  /** What the kernel must have dealt with before the request can be answered. */
  notice: Buffer | undefined;
  /** It has, and this is the request's second turn. */
  noticeSent = false;
  /** What both sides agreed on at the start. */
  protected flags = 0;
  private readonly entrySeconds: number;

  /** `notify` sends the kernel a message ahead of the reply. */
  constructor(
    readonly adapter: Adapter,
    private readonly notify: (message: Buffer) => void,
  ) {
    this.entrySeconds = adapter.namesMayBeCached ? CACHE_SECONDS : 0;
  }

  agreed(flag: keyof typeof wire.INIT_FLAG): boolean {
    return (this.flags & wire.INIT_FLAG[flag]) !== 0;
  }

  actAsCaller(umask = 0): void {
    const { uid, gid, process } = this.request.header;
    this.adapter.actAs(uid, gid, process, umask);
  }

  /** For a change that the kernel cannot know of, such as the mode that comes with an ACL. */
  invalidateAttributes(number: number): void {
    this.notify(dropPagesNotice(number, -1));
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
    const { owners, blockSize } = this.adapter;
    const { linkCount, mode, atime, mtime, ctime, hasBirthTime } = inode;
    Object.assign(
      this.reply.add(wire.StatxOut),
      { linkCount, mode, size: shownSize(inode), atime, mtime, ctime },
      {
        attributeSeconds: CACHE_SECONDS,
        fields: wire.STATX_FIELDS.basic | (hasBirthTime ? wire.STATX_FIELDS.birthTime : 0),
        blockSize: inode.isFile ? PREFERRED_TRANSFER : blockSize,
        uid: owners.shown('uid', inode.uid),
        gid: owners.shown('gid', inode.gid),
        inode: inode.number,
        sectors: inode.shownSectors(blockSize),
        ...(hasBirthTime && { birthTime: inode.birthTime }),
        ...(inode.isDevice && inode.device),
      },
    );
  }

  private addAttributes(inode: Inode): void {
    const { atime, mtime, ctime } = inode;
    const attributes = this.reply.add(wire.Attributes);
    attributes.inode = inode.number;
    attributes.size = shownSize(inode);
    attributes.sectors = inode.shownSectors(this.adapter.blockSize);
    attributes.atime = atime.seconds;
    attributes.mtime = mtime.seconds;
    attributes.ctime = ctime.seconds;
    attributes.atimeNanoseconds = atime.nanoseconds;
    attributes.mtimeNanoseconds = mtime.nanoseconds;
    attributes.ctimeNanoseconds = ctime.nanoseconds;
    attributes.mode = inode.mode;
    attributes.linkCount = inode.linkCount;
    attributes.uid = this.adapter.owners.shown('uid', inode.uid);
    attributes.gid = this.adapter.owners.shown('gid', inode.gid);
    attributes.blockSize = inode.isFile ? PREFERRED_TRANSFER : this.adapter.blockSize;
    if (inode.isDevice) attributes.device = packDevice(inode.device);
  }
}
