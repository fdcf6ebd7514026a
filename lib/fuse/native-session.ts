/**
 * The life of a fuse-native mount. Requests run on the main thread, so this process must make no
 * synchronous call into its own mount. fuse-native misses an outside unmount; we poll for one.
 */
import { readFileSync } from 'node:fs';
import { hasCode } from '../errors.js';
import type { Adapter } from './adapter.js';
import { unmountDirectory } from './fusermount.js';
import { formatMountOptions } from './mount-options.js';
import type { Mount, MountRequest } from './mount.js';
import { attachNative } from './native-binding.js';
import { nativeOperations } from './native-operations.js';

const WATCH_INTERVAL = 100;

/** Once this resolves, `close` will run exactly once, after the last call on the adapter. */
export async function serveNative(
  request: MountRequest,
  adapter: Adapter,
  close: () => void,
): Promise<Mount> {
  const { image, directory, options, warn } = request;
  let open = true;
  const operations = nativeOperations(adapter, () => open);
  const release = await attachNative(directory, formatMountOptions(options, image), operations);
  const identity = mountsAt(directory).at(-1);
  const isMounted = (): boolean => mountsAt(directory).some((mount) => mount === identity);

  let finish: () => void;
  const tick = setInterval(() => adapter.writeBack(), request.writebackInterval);
  const watch = setInterval(() => isMounted() || finish(), WATCH_INTERVAL);
  const closed = new Promise<void>((resolve) => (finish = resolve)).then(async () => {
    open = false;
    clearInterval(tick);
    clearInterval(watch);
    try {
      close();
    } finally {
      await release();
    }
  });

  async function detach(): Promise<void> {
    try {
      if (!open || !isMounted()) return;
      await unmountDirectory(directory).catch((error: unknown) => {
        if (!hasCode(error, 'EBUSY')) throw error;
        warn(`${directory} is busy; programs that still use it lose access`);
        return unmountDirectory(directory, { lazy: true });
      });
    } catch (error) {
      warn((error as Error).message);
    } finally {
      finish();
    }
  }

  let detached: Promise<void> | undefined;
  return { closed, unmount: () => (detached ??= detach()).then(() => closed) };
}

/** The mount table's identifier and device for each mount on the directory, the topmost last. */
function mountsAt(directory: string): string[] {
  const escaped = directory.replace(
    /[ \t\n\\]/g,
    (text) => `\\${text.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([, , , , point]) => point === escaped)
    .map(([identifier, , device]) => `${identifier} ${device}`);
}
