/**
 * The fuse-native transport. Requests run on the main thread, so this process must make no
 * synchronous call into its own mount. It cannot tell who is calling, so only the owner gets in.
 */
import { once } from 'node:events';
import fs from 'node:fs';
import { Worker } from 'node:worker_threads';
import { hasCode } from '../../errors.js';
import { attachNative } from './binding.js';
import { NativeLibrary } from './library.js';
import { nativeOperations } from './operations.js';
import { NativePaths } from './paths.js';
import type { Served, Transport } from '../transport.js';

/** Mounts `directory` with libfuse's `options`. Resolves to undefined if libfuse is refused. */
export async function startNative(
  served: Served,
  directory: string,
  options: string,
): Promise<Transport | undefined> {
  const { adapter } = served;
  adapter.actAs(process.geteuid!(), process.getegid!(), process.pid);
  const library = new NativeLibrary();
  const paths = new NativePaths(adapter, library);
  let connected = true;
  // Asked before each request, and only a request can dirty the volume.
  const isOpen = (): boolean => {
    if (connected) setImmediate(() => served.scheduleWriteBack());
    return connected;
  };
  // To libfuse each spelling is a file of its own, whose pages could go stale as well.
  const caching = adapter.namesMayBeCached ? 'auto_cache' : 'entry_timeout=0';
  const attached = await attachNative(
    directory,
    `${options},${caching}`,
    nativeOperations(adapter, paths, isOpen),
  );
  if (!attached) return undefined;
  if (!library.adopt(attached.threadRecord, adapter.namesMayBeCached ? 1 : 0)) {
    adapter.failures.report(
      'with this libfuse, a time that is set alone is lost, and open files are hidden, not removed',
    );
  }

  const watcher = new Worker(new URL('./unmount-worker.js', import.meta.url), { workerData: directory });
  const ended = once(watcher, 'exit')
    .then(() => undefined)
    .finally(() => {
      connected = false;
      return attached.release();
    });
  await Promise.race([once(watcher, 'message'), ended]).catch(() => undefined); // `ended` tells of a failure.
  return {
    get connected() {
      return connected;
    },
    async saveMappings() {
      for (const path of adapter.writable && connected ? [...paths.open.keys()] : []) {
        await syncFile(directory + path).catch((error: Error) => adapter.failures.noteLoss(error.message));
      }
    },
    stop: () => void watcher.terminate(),
    ended,
  };
}

/** A file may have been closed and removed meanwhile, which loses nothing. */
async function syncFile(path: string): Promise<void> {
  const file = await fs.promises.open(path).catch((error: unknown) => {
    if (!hasCode(error, 'ENOENT')) throw error;
  });
  try {
    await file?.sync();
  } finally {
    await file?.close();
  }
}
