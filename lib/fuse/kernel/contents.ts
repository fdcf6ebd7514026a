/**
 * The kernel's requests about what a file holds.
 *
 * It forgets an inode only after the last close, so open files need no state here. For `open`,
 * ENOSYS tells it to succeed by itself from then on, which saves that round trip and the release.
 * It also keeps the locks, and turns O_APPEND into a position and O_TRUNC into a change of size.
 */
import { constants } from 'node:fs';
import { DIRECT_HANDLE, type Exchange, inodeOf, type Handlers } from './exchange.js';
import * as wire from './protocol.js';

/** A longer copy returns early, so that other requests get their turn. */
const MAX_COPY = 64 * 2 ** 20;

export const CONTENT_HANDLERS = {
  open(exchange, number) {
    if (exchange.agreed(wire.INIT_FLAG.noOpen)) return 'ENOSYS';
    exchange.adapter.open(number);
    return exchange.addOpenOut();
  },
  opendir: (exchange) => (exchange.agreed(wire.INIT_FLAG.noOpendir) ? 'ENOSYS' : exchange.addOpenOut()),
  release: () => undefined,
  releasedir: () => undefined,
  fsync: ({ adapter }) => adapter.fsync(),
  fsyncdir: ({ adapter }) => adapter.fsync(),
  readlink({ adapter, reply }, number) {
    adapter.accessed(number);
    reply.addBytes(adapter.readlink(number));
  },
  read(exchange, number) {
    const { position, length } = exchange.takeRead(number);
    exchange.cachedFiles.add(number);
    exchange.reply.addFrom(length, (target) => exchange.adapter.read(number, target, position));
  },
  write(exchange, number) {
    // A notice covers just what the request's first turn wrote.
    const written = exchange.sentNotice?.length ?? write(exchange, number);
    if (!exchange.notice) exchange.reply.add(wire.WriteOut).length = written;
  },
  fallocate({ adapter, request }, number) {
    const { position, length, flags } = request.take(wire.FallocateIn);
    const { keepSize, punchHole, zeroRange } = wire.FALLOCATE_FLAG;
    if (flags & ~(keepSize | punchHole | zeroRange)) return 'ENOTSUP';
    return adapter.fallocate(number, position, length, {
      action: flags & punchHole ? 'punch' : flags & zeroRange ? 'zero' : 'reserve',
      keepSize: (flags & keepSize) !== 0,
    });
  },
  lseek(exchange, number) {
    const { adapter, request, reply } = exchange;
    const { position, whence } = request.take(wire.LseekIn);
    const forData = whence === wire.SEEK_DATA;
    const found = adapter.seek(number, position, forData ? 'data' : 'hole');
    // What we take for a hole may hold stores through a mapping.
    const { size } = adapter.getattr(number);
    const [start, end] = forData ? [position, found ?? size] : [found ?? size, size];
    if (start >= 0 && start < end && adapter.writable && !exchange.sentNotice) {
      return void (exchange.notice = { number, position: start, length: end - start });
    }
    return found === undefined ? 'ENXIO' : void (reply.add(wire.LseekOut).position = found);
  },
  copyFileRange({ adapter, request, reply }, number) {
    const { position, targetNode, targetPosition, length } = request.take(wire.CopyFileRangeIn);
    const target = { number: inodeOf(targetNode), position: targetPosition };
    adapter.accessed(number);
    const copied = adapter.copy({ number, position }, target, Math.min(length, MAX_COPY));
    reply.add(wire.WriteOut).length = copied;
  },
} satisfies Handlers;

function write(exchange: Exchange, number: number): number {
  const { adapter, request, cachedFiles } = exchange;
  const given = request.take(wire.TransferIn);
  const { position, flags } = given;
  const data = request.takeBytes(given.length);
  if (flags & wire.WRITE_FLAG.clearSetIds && adapter.clearSetIds(number))
    exchange.invalidateAttributes(number);
  if (flags & wire.WRITE_FLAG.fromCache) return adapter.writeAll(number, data, position);
  if (given.handle !== DIRECT_HANDLE) {
    cachedFiles.add(number);
    return adapter.write(number, data, position);
  }
  // On a direct handle, the kernel leaves it to us to take capabilities, to sync, and to keep readers in step.
  adapter.clearCapabilities(number);
  const length = adapter.write(number, data, position);
  if (given.openFlags & constants.O_DSYNC) adapter.fsync();
  if (cachedFiles.has(number)) exchange.notice = { number, position, length };
  return length;
}
