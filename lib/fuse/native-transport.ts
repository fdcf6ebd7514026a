/**
 * The fuse-native transport. Requests run on the main thread, so this process must make no
 * synchronous call into its own mount. It cannot tell who is calling, so only the owner gets in.
 */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { UnsupportedError } from '../errors.js';
import { unmountDirectory } from './fusermount.js';
import type { MountRequest, Session, Warn } from './mount-request.js';
import { MountedVolume } from './mounted-volume.js';
import { attachNative, loadNative } from './native-binding.js';
import { nativeOperations } from './native-operations.js';

export async function startNative(request: MountRequest, warn: Warn): Promise<Session> {
  const { directory, options } = request;
  if (options.allow !== 'owner') {
    throw new UnsupportedError(
      `allow_${options.allow} needs the kernel transport: fuse-native cannot tell who is calling`,
    );
  }
  loadNative();
  const mounted = new MountedVolume(request, warn);
  const { adapter, volume } = mounted;
  adapter.actAs({ uid: process.geteuid!(), gid: process.getegid!() });

  let connected = true;
  let tick: NodeJS.Timeout | undefined;
  const writeBack = (): void => {
    tick = undefined;
    if (volume.dirty) adapter.writeBack();
  };
  // Asked before each request. Only a request can dirty the volume, so an idle mount has no timer.
  const isOpen = (): boolean => {
    if (connected) tick ??= setTimeout(writeBack, mounted.writebackInterval);
    return connected;
  };

  let release: (() => Promise<void>) | undefined;
  let watcher: Worker | undefined;
  const close = async (): Promise<void> => {
    connected = false;
    clearTimeout(tick);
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
    release = await attachNative(directory, mounted.fuseOptions, nativeOperations(adapter, isOpen));
    mounted.markInUse();
    watcher = new Worker(new URL('./native-watcher.js', import.meta.url), { workerData: directory });
    await once(watcher.on('exit', stop), 'message');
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
    status: () => new Promise((resolve) => connected && resolve(mounted.status())),
    stop,
    closed: stopped.then(close),
  };
}
