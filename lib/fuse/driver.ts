/**
 * The life of a mount, in a process that does nothing else and never looks inside the mount. The
 * signal handlers are in place before the image is opened and stay for good, so no signal of theirs
 * can end the process with changes unwritten.
 */
import { DRIVER_TITLE } from '../device/departing-driver.js';
import type { MountEntry } from '../device/mount-table.js';
import { hasCode } from '../errors.js';
import { unmountDirectory } from './fusermount.js';
import { startKernel } from './kernel-transport.js';
import { clearDeadMount, findMount } from './mount-point.js';
import { type MountRequest, type Session, toFailure, type Warn } from './mount-request.js';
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
  const starting = startTransport(request, warn);
  starting.catch(() => undefined); // It is awaited below, once the next module has loaded beside it.
  const { ControlServer } = await import('./control.js');
  const control = new ControlServer(request);
  let failure: unknown;
  try {
    const session = await starting;
    const mount = findMount(request.directory);
    if (mount) {
      await control
        .listen(mount, session)
        .catch((error: Error) =>
          warn(`"inodefs status" and "umount" cannot reach this driver: ${error.message}`),
        );
    }
    onUsable?.();
    // Left alone, V8 lets what the cache has evicted pile up for long before it collects it.
    (await import('node:v8')).setFlagsFromString('--heap-growing-percent=25');
    await Promise.race([stopWanted, session.closed]);
    if (mount && session.connected) await detach(mount, warn);
    session.stop();
    await session.closed;
  } catch (error) {
    failure = error;
    await clearDeadMount(request.directory).catch((error: Error) => warn(error.message));
    throw error;
  } finally {
    control.close(failure ? toFailure(failure) : undefined);
  }
}

async function startTransport(request: MountRequest, warn: Warn): Promise<Session> {
  let lack: string | undefined;
  if (request.transport !== 'fuse-native') {
    try {
      return await startKernel(request, warn);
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

/** Failing to leave the directory must not keep the volume from closing, so it is only a warning. */
async function detach({ directory, device }: MountEntry, warn: Warn): Promise<void> {
  if (findMount(directory)?.device !== device) return;
  await unmountDirectory(directory)
    .catch((error: unknown) => {
      if (!hasCode(error, 'EBUSY')) throw error;
      warn(`${directory} is busy; programs that still use it lose access`);
      return unmountDirectory(directory, { lazy: true });
    })
    .catch((error: Error) => warn(error.message));
}
