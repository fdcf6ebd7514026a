/** The calls of the system's libnbd that we use, bound through koffi when they are first needed. */
import { createRequire } from 'node:module';
import type * as Koffi from 'koffi';
import { UnsupportedError } from '../../errors.js';

const DECLARATIONS = {
  create: 'void *nbd_create()',
  close: 'void nbd_close(void *)',
  errorText: 'const char *nbd_get_error()',
  errorNumber: 'int nbd_get_errno()',
  askForContext: 'int nbd_add_meta_context(void *, const char *)',
  connectToAddress: 'int nbd_aio_connect_uri(void *, const char *)',
  connectToProgram: 'int nbd_aio_connect_systemd_socket_activation(void *, const char **)',
  isConnecting: 'int nbd_aio_is_connecting(void *)',
  isReady: 'int nbd_aio_is_ready(void *)',
  isDead: 'int nbd_aio_is_dead(void *)',
  isClosed: 'int nbd_aio_is_closed(void *)',
  socket: 'int nbd_aio_get_fd(void *)',
  poll: 'int nbd_poll(void *, int)',
  completed: 'int nbd_aio_command_completed(void *, uint64_t)',
  disconnect: 'int nbd_aio_disconnect(void *, uint32_t)',
  size: 'int64_t nbd_get_size(void *)',
  blockSize: 'int64_t nbd_get_block_size(void *, int)',
  isReadOnly: 'int nbd_is_read_only(void *)',
  canFlush: 'int nbd_can_flush(void *)',
  canTrim: 'int nbd_can_trim(void *)',
  canZeroFast: 'int nbd_can_fast_zero(void *)',
  hasContext: 'int nbd_can_meta_context(void *, const char *)',
  read: 'int64_t nbd_aio_pread(void *, void *, size_t, uint64_t, nbd_callback, uint32_t)',
  write: 'int64_t nbd_aio_pwrite(void *, const void *, size_t, uint64_t, nbd_callback, uint32_t)',
  zero: 'int64_t nbd_aio_zero(void *, uint64_t, uint64_t, nbd_callback, uint32_t)',
  flush: 'int64_t nbd_aio_flush(void *, nbd_callback, uint32_t)',
  status: 'int64_t nbd_aio_block_status(void *, uint64_t, uint64_t, nbd_callback, nbd_callback, uint32_t)',
};

export type CallName = keyof typeof DECLARATIONS;

/** A call fails with -1. Every result that we ask for fits a number. */
export type Libnbd = Record<Exclude<CallName, 'create' | 'errorText'>, (...values: unknown[]) => number> & {
  create(): unknown;
  errorText(): string | null;
  /** The callback for `status`, which leaves the first extent of the reply in `extent`. */
  readonly onExtents: object;
  readonly extent: { length: number; flags: number };
};

export const NO_CALLBACK = { callback: null, data: null, free: null };

let library: Libnbd | undefined;

export function loadLibnbd(): Libnbd {
  if (library) return library;
  const koffi = demand(
    'the npm package koffi',
    () => createRequire(import.meta.url)('koffi') as typeof Koffi,
  );
  const system = demand('libnbd; install the libnbd0 package', () => koffi.load('libnbd.so.0'));
  return (library = demand('libnbd 1.4 or later; upgrade the libnbd0 package', () => bind(koffi, system)));
}

function demand<T>(what: string, load: () => T): T {
  try {
    return load();
  } catch {
    throw new UnsupportedError(`virtual and network disks need ${what}`);
  }
}

function bind(koffi: typeof Koffi, system: Koffi.LibraryHandle): Libnbd {
  koffi.struct('nbd_callback', { callback: 'void *', data: 'void *', free: 'void *' });
  const calls = Object.entries(DECLARATIONS).map(([name, declaration]) => [name, system.func(declaration)]);
  const extent = { length: 0, flags: 0 };
  const callback = koffi.register(
    (_data: unknown, _context: unknown, _position: unknown, entries: unknown, count: number) => {
      if (count >= 2) [extent.length, extent.flags] = koffi.decode(entries, 'uint32_t', 2) as number[];
      return 0;
    },
    koffi.pointer(koffi.proto('int nbd_extents(void *, void *, uint64_t, void *, size_t, void *)')),
  );
  return { ...Object.fromEntries(calls), extent, onExtents: { ...NO_CALLBACK, callback } } as Libnbd;
}
