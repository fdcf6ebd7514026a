/** The kernel's requests about an inode's attributes: those of `stat`, extended ones, and flags. */
import os from 'node:os';
import { INODE_FLAG, type Timestamp } from '../../layout/inodes/inode.js';
import type { Exchange, Handlers } from './exchange.js';
import * as wire from './protocol.js';

const SET = wire.SETATTR_FLAG;
const ANY_CHANGE = SET.mode | SET.uid | SET.gid | SET.size | SET.atime | SET.mtime;

const FLAG_PAIRS = Object.entries(wire.EXTENDED_FLAG).map(([name, extended]) => ({
  extended,
  plain: INODE_FLAG[name as keyof typeof wire.EXTENDED_FLAG],
}));

/** The form that is the kernel's own. A program's call in the other form comes to us unchecked. */
const OWN_SET_FLAGS = /64|s390x/.test(os.machine()) ? wire.IOCTL.setFlags : wire.IOCTL.setFlags32;

export const ATTRIBUTE_HANDLERS = {
  getattr: (exchange, number) => exchange.addAttributesOut(exchange.adapter.getattr(number)),
  statx: (exchange, number) => exchange.addStatxOut(exchange.adapter.getattr(number)),
  setattr,
  access: ({ adapter, request }, number) => adapter.access(number, request.take(wire.AccessIn).wanted),
  getxattr(exchange, number) {
    const { length } = exchange.request.take(wire.XattrLength);
    const value = exchange.adapter.getxattr(number, exchange.request.takeName(), length);
    return value ? addValueOrLength(exchange, value, length) : 'ENODATA';
  },
  listxattr(exchange, number) {
    const { length } = exchange.request.take(wire.XattrLength);
    addValueOrLength(exchange, exchange.adapter.listxattr(number, length), length);
  },
  setxattr(exchange, number) {
    const { adapter, request } = exchange;
    const { length, flags } = request.take(wire.SetxattrIn);
    const more = exchange.agreed(wire.INIT_FLAG.longSetxattr)
      ? request.take(wire.SetxattrExtension).flags
      : 0;
    const clearSetGid = (more & wire.SETXATTR_FLAG.clearSetGid) !== 0;
    const { mode } = adapter.getattr(number);
    adapter.setxattr(number, request.takeName(), request.takeBytes(length), flags, clearSetGid);
    if (adapter.getattr(number).mode !== mode && !exchange.agreed(wire.INIT_FLAG.posixAcl))
      exchange.invalidateAttributes(number);
  },
  removexattr: ({ adapter, request }, number) => adapter.removexattr(number, request.takeName()),
  ioctl,
} satisfies Handlers;

function addValueOrLength({ reply }: Exchange, value: Buffer, room: number): void {
  if (room === 0) reply.add(wire.XattrLength).length = value.length;
  else reply.addBytes(value);
}

/**
 * Before a write to a file with privileges, the kernel removes its capabilities and sends a request
 * that changes nothing. Clearing the set-ID bits then, and not at the write, is what updates the
 * mode that the kernel has cached, and what covers fallocate and copy_file_range.
 */
function setattr(exchange: Exchange, number: number): void {
  const { adapter } = exchange;
  const given = exchange.request.take(wire.SetattrIn);
  const { valid } = given;
  const changes = {
    mode: valid & SET.mode ? given.mode : undefined,
    uid: valid & SET.uid ? given.uid : undefined,
    gid: valid & SET.gid ? given.gid : undefined,
    size: valid & SET.size ? given.size : undefined,
    atime: valid & SET.atime ? time(valid & SET.atimeNow, given.atime, given.atimeNanoseconds) : undefined,
    mtime: valid & SET.mtime ? time(valid & SET.mtimeNow, given.mtime, given.mtimeNanoseconds) : undefined,
  };
  const clearSetIds =
    valid & ANY_CHANGE ? (valid & SET.clearSetIds) !== 0 : exchange.agreed(wire.INIT_FLAG.clearsSetIds);
  exchange.addAttributesOut(adapter.setattr(number, changes, clearSetIds));
}

const time = (now: number, seconds: number, nanoseconds: number): Timestamp | 'now' =>
  now ? 'now' : { seconds, nanoseconds };

function ioctl(exchange: Exchange, number: number): 'ENOTTY' | 'ENOTSUP' | void {
  const { adapter, request, reply } = exchange;
  const { command } = request.take(wire.IoctlIn);
  const { flags } = adapter.getattr(number);
  reply.add(wire.IoctlOut);
  switch (command) {
    case wire.IOCTL.getFlags:
    case wire.IOCTL.getFlags32:
      return void (reply.add(wire.IoctlFlags).flags = flags);
    case OWN_SET_FLAGS:
      return setFlags(exchange, number, request.take(wire.IoctlFlags).flags);
    case wire.IOCTL.getExtendedFlags:
      return void (reply.add(wire.IoctlExtendedFlags).flags = translate(flags, 'plain', 'extended'));
    case wire.IOCTL.setExtendedFlags: {
      const given = request.take(wire.IoctlExtendedFlags);
      const wanted = translate(given.flags, 'extended', 'plain');
      if (given.project !== 0 || translate(wanted, 'plain', 'extended') !== given.flags) return 'ENOTSUP';
      return setFlags(exchange, number, (flags & ~translate(~0, 'extended', 'plain')) | wanted);
    }
    case wire.IOCTL.trim: {
      const given = request.take(wire.IoctlTrim);
      const [start, length, shortest] = [given.start, given.length, given.shortest].map((size) =>
        size < 0 ? Infinity : size,
      );
      const result = { start, length: adapter.trim({ start, length, shortest }), shortest: given.shortest };
      return void Object.assign(reply.add(wire.IoctlTrim), result);
    }
    default:
      return 'ENOTTY';
  }
}

function setFlags(exchange: Exchange, number: number, flags: number): void {
  if (exchange.minor < wire.CHECKS_FLAGS_MINOR)
    exchange.adapter.requester.assertMaySetFlags(exchange.adapter.getattr(number), flags);
  exchange.adapter.setFlags(number, flags);
  exchange.invalidateAttributes(number);
}

function translate(flags: number, from: 'plain' | 'extended', to: 'plain' | 'extended'): number {
  return FLAG_PAIRS.reduce((all, pair) => (flags & pair[from] ? all | pair[to] : all), 0);
}
