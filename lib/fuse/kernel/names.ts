/** The kernel's requests that find, make, move, remove and list names. */
import { constants } from 'node:fs';
import type { DirectoryVisitor } from '../../core/directories/listing.js';
import { isDotName } from '../../layout/directories/entry.js';
import { DIRECT_HANDLE, inodeOf, type Exchange, type Handlers } from './exchange.js';
import * as wire from './protocol.js';

export const NAME_HANDLERS = {
  lookup(exchange, parent) {
    const { adapter } = exchange;
    const name = exchange.request.takeName();
    // This is how the kernel opens a file handle whose inode it has forgotten.
    const itself = name.length === 1 && isDotName(name);
    exchange.addEntry(itself ? adapter.inodeInUse(parent) : adapter.lookup(parent, name));
  },
  symlink(exchange, parent) {
    const { adapter, request } = exchange;
    exchange.addEntry(adapter.symlink(parent, request.takeName(), request.takeName()));
  },
  mknod(exchange, parent) {
    const { mode, device, umask } = exchange.request.take(wire.MknodIn);
    exchange.actAsCaller(umask);
    exchange.addEntry(exchange.adapter.mknod(parent, exchange.request.takeName(), mode, device));
  },
  mkdir(exchange, parent) {
    const { mode, umask } = exchange.request.take(wire.MkdirIn);
    exchange.actAsCaller(umask);
    exchange.addEntry(exchange.adapter.mkdir(parent, exchange.request.takeName(), mode));
  },
  create(exchange, parent) {
    const { openFlags, mode, umask } = exchange.request.take(wire.CreateIn);
    exchange.actAsCaller(umask);
    const inode = exchange.adapter.create(parent, exchange.request.takeName(), mode);
    exchange.addEntry(inode);
    if (!(openFlags & constants.O_WRONLY) || exchange.minor < wire.DIRECT_WRITES_MINOR)
      return exchange.addOpenOut();
    // Nothing can be read through this handle, so its writes may as well pass the kernel's cache by.
    const handle = exchange.reply.add(wire.OpenOut);
    handle.handle = DIRECT_HANDLE;
    handle.flags = wire.OPEN_FLAG.direct;
    exchange.cachedFiles.delete(inode.number);
  },
  tmpfile(exchange, parent) {
    const { mode, umask } = exchange.request.take(wire.CreateIn);
    exchange.actAsCaller(umask);
    exchange.addEntry(exchange.adapter.tmpfile(parent, mode));
    exchange.addOpenOut();
  },
  link(exchange, parent) {
    const { node } = exchange.request.take(wire.LinkIn);
    exchange.addEntry(exchange.adapter.link(inodeOf(node), parent, exchange.request.takeName()));
  },
  unlink: ({ adapter, request }, parent) => adapter.unlink(parent, request.takeName()),
  rmdir: ({ adapter, request }, parent) => adapter.rmdir(parent, request.takeName()),
  rename: (exchange, parent) => rename(exchange, parent, exchange.request.take(wire.RenameIn).newParent, 0),
  rename2(exchange, parent) {
    const { newParent, flags } = exchange.request.take(wire.Rename2In);
    return rename(exchange, parent, newParent, flags);
  },
  readdir: (exchange, number) => readdir(exchange, number, false),
  readdirplus: (exchange, number) => readdir(exchange, number, true),
} satisfies Handlers;

function rename({ adapter, request }: Exchange, parent: number, newParentNode: number, flags: number) {
  const { noReplace, exchange, whiteout } = wire.RENAME_FLAG;
  if (flags & ~(noReplace | exchange | whiteout)) return 'EINVAL';
  return adapter.rename(parent, request.takeName(), inodeOf(newParentNode), request.takeName(), {
    noReplace: (flags & noReplace) !== 0,
    exchange: (flags & exchange) !== 0,
    whiteout: (flags & whiteout) !== 0,
  });
}

function readdir(exchange: Exchange, directory: number, withAttributes: boolean): void {
  const { adapter, reply } = exchange;
  const { position, length } = exchange.takeRead(directory);
  const overhead =
    wire.DirectoryEntry.size + (withAttributes ? wire.EntryOut.size + wire.Attributes.size : 0);
  const add: DirectoryVisitor = (name, number, type, nextCookie) => {
    const paddedLength = (name.length + 7) & ~7;
    if (reply.length + overhead + paddedLength > Math.min(length, wire.MAX_TRANSFER)) return false;
    // The kernel takes no reference to "." or "..".
    if (withAttributes)
      exchange.addEntry(isDotName(name) ? undefined : adapter.listedInode(directory, name, number));
    const entry = reply.add(wire.DirectoryEntry);
    entry.inode = number;
    entry.nextCookie = nextCookie;
    entry.nameLength = name.length;
    entry.type = type >>> 12;
    reply.addBytes(name, paddedLength);
    return true;
  };
  try {
    adapter.readdir(directory, position, add);
  } catch (error) {
    if (reply.length === 0) throw error;
    // The entries so far are retained, so the kernel must get them. Its next request meets the error.
    adapter.failures.errno(error);
  }
}
