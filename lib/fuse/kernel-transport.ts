/**
 * The owner's side of a kernel mount. The volume lives in a worker thread, so the owner's event
 * loop, its signal handlers and even its own calls into the mount keep working.
 */
import { Worker } from 'node:worker_threads';
import { hasCode, InodefsError, type ErrorCode } from '../errors.js';
import { unmountDirectory } from './fusermount.js';
import type { Mount, MountRequest } from './mount.js';

export interface WorkerSettings extends Omit<MountRequest, 'warn'> {
  /** Shared memory. The worker closes the volume once this is not zero. */
  stop: Int32Array;
}

export type WorkerEvent =
  | { type: 'attached' | 'ready' | 'detached' }
  | { type: 'warning'; message: string }
  | { type: 'failure'; code: ErrorCode; message: string };

export function mountKernel(request: MountRequest): Promise<Mount> {
  const { image, directory, options, writebackInterval, cacheEntries, cacheBytes, warn } = request;
  const stop = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  const workerData: WorkerSettings = {
    image,
    directory,
    options,
    writebackInterval,
    cacheEntries,
    cacheBytes,
    stop,
  };
  // The owner's Node flags, such as --input-type, can be invalid for a worker.
  const worker = new Worker(new URL('./kernel-worker.js', import.meta.url), { workerData, execArgv: [] });
  let attached = false;
  let failure: Error | undefined;

  /** Runs at most once: by a second time, the directory could hold somebody else's mount. */
  async function detach(): Promise<void> {
    if (!attached) return;
    attached = false;
    try {
      await unmountDirectory(directory).catch((error: unknown) => {
        if (!hasCode(error, 'EBUSY')) throw error;
        warn(`${directory} is busy; programs that still use it lose access`);
        return unmountDirectory(directory, { lazy: true });
      });
    } catch (error) {
      warn((error as Error).message);
    } finally {
      Atomics.store(stop, 0, 1);
    }
  }

  const closed = new Promise((resolve) => worker.once('exit', resolve)).then(detach).then(() => {
    if (failure) throw failure;
  });

  return new Promise((resolve, reject) => {
    worker.on('error', (error) => (failure = error));
    worker.on('message', (event: WorkerEvent) => {
      if (event.type === 'warning') warn(event.message);
      else if (event.type === 'failure') failure = new InodefsError(event.code, event.message);
      else if (event.type === 'ready') resolve({ closed, unmount: () => detach().then(() => closed) });
      else attached = event.type === 'attached';
    });
    closed.then(
      () => reject(new InodefsError('EIO', `${directory} was unmounted before it was ready`)),
      reject,
    );
  });
}
