/**
 * The life of a mount, in a process that does nothing else and never looks inside the mount. The
 * signal handlers are in place before the image is opened and stay for good, so no signal of theirs
 * can end the process with changes unwritten.
 */
import { DRIVER_TITLE } from '../device/departing-driver.js';
import type { MountEntry } from '../device/mount-table.js';
import { hasCode } from '../errors.js';
import { ControlServer } from './control.js';
import { unmountDirectory } from './fusermount.js';
import { startKernel } from './kernel-transport.js';
import { clearDeadMount, mountOn, placesOf } from './mount-point.js';
import { type MountRequest, type Session, toFailure, type Warn } from './mount-request.js';
import { watchMountTable } from './remounts.js';
import { findHelper } from './requirements.js';
import { STOP_SIGNALS } from '../signals.js';

/** Takes a prepared request. Resolves once the mount is gone and the image is flushed and free. */
export async function runDriver(
  request: MountRequest,
  warn: Warn,
  { onUsable, unmountWanted }: { onUsable?: () => void; unmountWanted?: Promise<unknown> } = {},
): Promise<void> {
  process.title = `${DRIVER_TITLE} ${request.image} ${request.directory}`;
  const stopWanted = new Promise((resolve) => {
    for (const name of STOP_SIGNALS) process.on(name, resolve);
    void unmountWanted?.then(resolve);
  });
  delete process.env['UV_THREADPOOL_SIZE']; // Two of the usual four threads do nothing but wait.
  findHelper();
  const control = new ControlServer(request);
  let stopWatching: (() => void) | undefined;
  let failure: unknown;
  try {
    const session = await startTransport(request, warn);
    const ended = session.closed.catch(() => undefined);
    const mount = mountOn(request.directory);
    if (mount) {
      const follow = () => session.mounted.follow(placesOf(mount));
      stopWatching = watchMountTable(follow);
      await control.listen(mount, session, follow).catch((error: Error) => {
        warn(`"inodefs status" and "umount" cannot reach this driver: ${error.message}`);
      });
    }
    onUsable?.();
    // Left alone, V8 lets what the cache has evicted pile up for long before it collects it.
    (await import('node:v8')).setFlagsFromString('--heap-growing-percent=25');
    await Promise.race([stopWanted, control.stopWanted, ended]);
    const left = !mount || !session.connected || (await detach(mount, warn));
    await session.saveMappings();
    if (!left) await detach(mount, warn, { lazy: true });
    session.stop();
    await session.closed;
  } catch (error) {
    failure = error;
    await clearDeadMount(request.directory).catch((error: Error) => warn(error.message));
    throw error;
  } finally {
    stopWatching?.();
    control.close(failure ? toFailure(failure) : undefined);
  }
}

async function startTransport(request: MountRequest, warn: Warn): Promise<Session> {
  let lack: string | undefined;
  if (request.transport !== 'fuse-native') {
    try {
      return startKernel(request, warn);
    } catch (error) {
      if (request.transport === 'kernel' || !hasCode(error, 'ENOSYS')) throw error;
      lack = (error as Error).message;
    }
  }
  const { startNative } = await import('./native-transport.js');
  const session = await startNative(request, warn).catch((error: Error) => {
    if (lack) error.message = `${lack}; ${error.message}`;
    throw error;
  });
  if (lack) warn(`${lack}; using the slower fuse-native transport`);
  return session;
}

/** Returns false if the mount is busy. Any other failure must not keep the volume from closing. */
async function detach(
  { directory, device }: MountEntry,
  warn: Warn,
  { lazy = false } = {},
): Promise<boolean> {
  try {
    if (mountOn(directory)?.device === device) await unmountDirectory(directory, { lazy });
    return true;
  } catch (error) {
    const busy = hasCode(error, 'EBUSY');
    warn(busy ? `${directory} is busy; programs that still use it lose access` : (error as Error).message);
    return !busy;
  }
}
