/**
 * Turns one kernel request into one adapter call and its reply. No I/O. The requests about the
 * connection itself are served here. An unknown one gets ENOSYS, and for `flush` that
 * tells the kernel to succeed by itself from then on.
 */
import { debugLog } from '../../debug.js';
import { ERRNO, UnsupportedError } from '../../errors.js';
import { MAX_NAME_LENGTH } from '../../layout/directories/entry.js';
import { ROOT_INODE } from '../../layout/inodes/inode.js';
import { ATTRIBUTE_HANDLERS } from './attributes.js';
import { CONTENT_HANDLERS } from './contents.js';
import { Exchange, inodeOf, type Handler, type Handlers, type Notice } from './exchange.js';
import { NAME_HANDLERS } from './names.js';
import * as wire from './protocol.js';

const debug = debugLog('fuse');

/** In place of a reply's length: serve the request again, after what else is waiting, or after its notice. */
export const AFTER_FORGETS = -1;
export const AFTER_NOTICE = -2;

const MAX_BACKGROUND_REQUESTS = 64;
const KNOWN_FLAGS = Object.values<number>(wire.INIT_FLAG).reduce((all, flag) => all | flag);

const { OPCODE } = wire;
/** Whoever has been handed an open file may use it. */
const ON_OPEN_FILES: number[] = [OPCODE.read, OPCODE.write, OPCODE.fsync, OPCODE.release, OPCODE.releasedir];
const NAMES = new Map(
  Object.entries(OPCODE).map(([name, opcode]) => [opcode as number, name as keyof Handlers]),
);

export class KernelSession extends Exchange {
  /** Only what the kernel still holds in its cache is taken. */
  closing = false;

  private readonly handlers: Required<Handlers> = {
    ...NAME_HANDLERS,
    ...ATTRIBUTE_HANDLERS,
    ...CONTENT_HANDLERS,
    init: () => this.init(),
    destroy: () => this.adapter.fsync(),
    forget: (_, number) => this.forget(number, this.request.take(wire.ForgetIn).count),
    batchForget: () => {
      for (let left = this.request.take(wire.BatchForgetIn).count; left > 0; left--) {
        const { node, count } = this.request.take(wire.ForgetOne);
        this.forget(inodeOf(node), count);
      }
    },
    statfs: () => {
      const usage = this.adapter.statfs();
      const limits = { maxNameLength: MAX_NAME_LENGTH, fragmentSize: usage.blockSize };
      Object.assign(this.reply.add(wire.StatfsOut), usage, limits);
    },
  };
  private readonly byOpcode = Array.from(
    { length: 64 },
    (_, opcode): Handler | undefined => this.handlers[NAMES.get(opcode)!],
  );

  /**
   * Serves what is in `request.bytes`. Returns the length of the reply, or 0 if none is due.
   *
   * The kernel's "forget" of a deleted file can arrive after later requests. With `mayDefer`, an
   * answer about free space that such a file could change is held back: the caller serves whatever
   * else is waiting, then this request again.
   */
  handle(mayDefer: boolean): number {
    const { adapter, request } = this;
    request.rewind();
    const { opcode, node } = request.header;
    const number = inodeOf(node);
    const handler = this.byOpcode[opcode];
    if (opcode === OPCODE.forget || opcode === OPCODE.batchForget) return (handler!(this, number), 0);
    let errno = 0;
    try {
      this.actAsCaller();
      const refusal = handler ? (this.refusal(opcode) ?? handler(this, number)) : 'ENOSYS';
      if (refusal) errno = ERRNO[refusal];
    } catch (error) {
      errno = adapter.failures.errno(error);
    }
    if (this.notice) return AFTER_NOTICE;
    if (mayDefer && (errno === ERRNO.ENOSPC || opcode === OPCODE.statfs) && adapter.holdsDeletedFiles) {
      this.reply.length = 0;
      return AFTER_FORGETS;
    }
    // The kernel tells of this only in a sync, which may never come.
    if (errno !== 0 && errno !== ERRNO.EPERM && this.isWriteBack(opcode)) {
      adapter.failures.noteLoss(
        `inode ${number} ${errno === ERRNO.ENOSPC ? 'has no room' : 'cannot be written'}`,
      );
    }
    debug?.('%s node %d: errno %d', NAMES.get(opcode) ?? `opcode ${opcode}`, node, errno);
    return this.reply.finish(request, errno);
  }

  takeNotice(): Notice {
    const { notice } = this;
    this.notice = undefined;
    return notice!;
  }

  private refusal(opcode: number): 'EIO' | 'EACCES' | undefined {
    if (this.closing) return this.sentNotice || this.isWriteBack(opcode) ? undefined : 'EIO';
    return this.adapter.admitsRequester || ON_OPEN_FILES.includes(opcode) ? undefined : 'EACCES';
  }

  private isWriteBack(opcode: number): boolean {
    if (opcode !== OPCODE.write) return false;
    this.request.rewind();
    const { flags } = this.request.take(wire.TransferIn);
    this.request.rewind();
    return (flags & wire.WRITE_FLAG.fromCache) !== 0;
  }

  private init(): void {
    const offer = this.request.take(wire.InitIn);
    if (offer.major > wire.PROTOCOL.major)
      return void Object.assign(this.reply.add(wire.InitOut), wire.PROTOCOL); // It will ask again.
    if (offer.major < wire.PROTOCOL.major || offer.minor < wire.OLDEST_MINOR) {
      throw new UnsupportedError(`this kernel's FUSE protocol, ${offer.major}.${offer.minor}, is too old`);
    }
    const { fakeroot, atime, onlyUser } = this.adapter.options;
    const { posixAcl, noOpen, noOpendir, cacheSymlinks } = wire.INIT_FLAG;
    this.minor = offer.minor;
    this.flags = offer.flags & KNOWN_FLAGS;
    // To enforce ACLs, the kernel would check every other permission too.
    if (fakeroot) this.flags &= ~posixAcl;
    // We must see each open, or the kernel would serve it from its cache.
    if (atime === 'strictatime' || onlyUser !== undefined || this.adapter.checksOpens)
      this.flags &= ~(noOpen | noOpendir | cacheSymlinks);
    Object.assign(this.reply.add(wire.InitOut), wire.PROTOCOL, {
      minor: Math.min(offer.minor, wire.PROTOCOL.minor),
      maxReadahead: offer.maxReadahead,
      flags: this.flags,
      maxBackground: MAX_BACKGROUND_REQUESTS,
      congestionThreshold: (MAX_BACKGROUND_REQUESTS * 3) / 4,
      maxWrite: wire.MAX_TRANSFER,
      timeGranularity: 1,
      maxPages: wire.MAX_TRANSFER / wire.PAGE_SIZE,
    });
  }

  /** One inode that cannot be freed must not keep the rest of a batch alive. */
  private forget(number: number, count: number): void {
    debug?.('forget inode %d', number);
    try {
      if (number !== ROOT_INODE) this.adapter.forget(number, count);
    } catch (error) {
      this.adapter.failures.errno(error);
    }
  }
}
