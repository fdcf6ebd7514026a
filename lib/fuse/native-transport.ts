/**
 * The fuse-native transport. Requests run on the main thread, so this process must make no
 * synchronous call into its own mount. It cannot tell who is calling, so only the owner gets in.
 */
import { once } from 'node:events';
import fs from 'node:fs';
import { Worker } from 'node:worker_threads';
import { hasCode, UnsupportedError } from '../errors.js';
import { unmountDirectory } from './fusermount.js';
import { formatForHelper } from './mount-options.js';
import type { MountRequest, Session, Warn } from './mount-request.js';
import { MountedVolume } from './mounted-volume.js';
import { attachNative, loadNative } from './native-binding.js';
import { NativeLibrary } from './native-library.js';
import { nativeOperations } from './native-operations.js';
import { NativePaths } from './native-paths.js';

export async function startNative(request: MountRequest, warn: Warn): Promise<Session> {
  const { directory, options } = request;
  if (options.allow !== 'owner') {
    throw new UnsupportedError(
      `allow_${options.allow} needs the kernel transport: fuse-native cannot tell who is calling`,
    );
  }
  loadNative();
  const mounted = new MountedVolume(request, warn);
  const { adapter } = mounted;
  adapter.actAs({ uid: process.geteuid!(), gid: process.getegid!() }, process.pid);
  const library = new NativeLibrary();
  const paths = new NativePaths(adapter, library);

  let connected = true;
  // Asked before each request, and only a request can dirty the volume.
  const isOpen = (): boolean => {
    if (connected) setImmediate(() => mounted.scheduleWriteBack());
    return connected;
  };

  let release: (() => Promise<void>) | undefined;
  let watcher: Worker | undefined;
  const close = async (): Promise<void> => {
    connected = false;
    try {
      mounted.close();
    } finally {
      await watcher?.terminate();
      await release?.();
    }
  };

  let stop!: () => void;
  const stopped = new Promise<void>((resolve) => (stop = resolve));
  try {
    const operations = nativeOperations(adapter, paths, isOpen);
    const attached = await attachNative(directory, formatForHelper(mounted.kernelOptions), operations);
    release = attached.release;
    if (!library.adopt(attached.threadRecord)) {
      warn('with this libfuse, a time that is set alone is lost, and open files are hidden, not removed');
    }
    mounted.markInUse();
    watcher = new Worker(new URL('./native-watcher.js', import.meta.url), { workerData: directory }).on(
      'exit',
      stop,
    );
    await once(watcher, 'message');
    watcher.on('error', (error) => warn(`cannot watch ${directory}: ${error.message}`));
  } catch (error) {
    if (release) await unmountDirectory(directory, { lazy: true }).catch(() => undefined);
    await close();
    throw error;
  }
  return {
    transport: 'fuse-native',
    get connected() {
      return connected;
    },
    mounted,
    async saveMappings() {
      for (const path of !mounted.volume.readOnly ? [...paths.open.keys()] : []) {
        await syncFile(directory + path).catch((error: Error) => adapter.noteLoss(error.message));
      }
    },
    stop,
    closed: stopped.then(close),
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
