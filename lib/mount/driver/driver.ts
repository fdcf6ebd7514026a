/**
 * The life of a mount, in a process that does nothing else and never looks inside the mount. The
 * signal handlers are in place before the image is opened and stay for good, so no signal of theirs
 * can end the process with changes unwritten.
 */
import { driverTitle, UNLISTED } from '../../device/locks/departing-driver.js';
import { type MountEntry, mountOn, placesOf } from '../../host/mount-table.js';
import { hasCode } from '../../errors.js';
import { STOP_SIGNALS } from '../../host/signals.js';
import { ControlServer } from '../control.js';
import { descriptorNamed, nameOfImage } from '../descriptors.js';
import { unmountDirectory } from '../fusermount.js';
import { clearDeadMount } from '../mount-point.js';
import { type MountRequest, toFailure, type Warn } from '../request.js';
import { MountedVolume } from './mounted-volume.js';
import { watchMountTable } from '../remounts.js';
import { findHelper } from '../requirements.js';
import type { Transport } from '../../fuse/transport.js';
import { tuneProcess, widenReadAhead } from './tuning.js';
import { chooseTransport, startTransport } from './transports.js';

/** Takes a prepared request. Resolves once the mount is gone and the image is flushed and free. */
export async function runDriver(
  request: MountRequest,
  warn: Warn,
  { onUsable, unmountWanted }: { onUsable?: () => void; unmountWanted?: Promise<unknown> } = {},
): Promise<void> {
  const { directory, options, lockFile } = request;
  const image = nameOfImage(request.image);
  const entitle = (mark?: string) => void (process.title = driverTitle(image, directory, mark));
  entitle();
  const control = new ControlServer(directory);
  const stopWanted = new Promise((resolve) => {
    for (const name of STOP_SIGNALS) process.on(name, resolve);
    void unmountWanted?.then(resolve);
    void control.stopWanted.then(resolve);
  });
  delete process.env['UV_THREADPOOL_SIZE']; // Two of the usual four threads do nothing but wait.
  findHelper();
  let failure: unknown;
  const dismissals: (() => void)[] = [];
  try {
    if (lockFile) dismissals.push((await import('./companions.js')).holdLockFile(lockFile));
    if (options.autoUnmount) dismissals.push(await (await import('./companions.js')).postSweeper(directory));
    const name = await chooseTransport(request, warn);
    const mounted = new MountedVolume(request, warn);
    tuneProcess();
    try {
      const transport = await startTransport(name, mounted, directory);
      await whileMounted(transport, directory, warn, async (mount) => {
        if (descriptorNamed(directory) !== undefined) entitle(UNLISTED);
        else if (options.fsname) entitle(mount?.device);
        mounted.markInUse();
        if (mount) widenReadAhead(mount);
        const follow = () => mounted.follow(mount ? placesOf(mount) : []);
        const stopWatching = watchMountTable(follow);
        const status = () => {
          if (!transport.connected) return undefined;
          follow();
          return { image, directory, transport: name, pid: process.pid, ...mounted.status() };
        };
        await control.listen(mount, status).catch((error: Error) => {
          warn(`"inodefs status" and "umount" cannot reach this driver: ${error.message}`);
        });
        onUsable?.();
        await Promise.race([stopWanted, mounted.panicked, transport.ended]).finally(stopWatching);
        entitle();
      });
    } finally {
      mounted.close();
    }
  } catch (error) {
    failure = error;
    await clearDeadMount(directory).catch((error: Error) => warn(error.message));
    throw error;
  } finally {
    for (const dismiss of dismissals) dismiss();
    control.close(failure ? toFailure(failure) : undefined);
  }
}

/** However `work` ends, the mount leaves its directory, with all that the kernel held saved first. */
async function whileMounted(
  transport: Transport,
  directory: string,
  warn: Warn,
  work: (mount: MountEntry | undefined) => Promise<void>,
): Promise<void> {
  transport.ended.catch(() => undefined); // It is awaited below.
  const mount = mountOn(directory);
  /** Returns false if the mount is busy. Any other failure must not keep the volume from closing. */
  const detach = async (lazy: boolean): Promise<boolean> => {
    try {
      if (mount && mountOn(directory)?.device === mount.device) await unmountDirectory(directory, { lazy });
      return true;
    } catch (error) {
      const busy = hasCode(error, 'EBUSY');
      warn(busy ? `${directory} is busy; programs that still use it lose access` : (error as Error).message);
      return !busy;
    }
  };
  try {
    await work(mount);
  } finally {
    const left = !transport.connected || (await detach(false));
    await transport.saveMappings();
    if (!left) await detach(true);
    transport.stop();
    await transport.ended;
  }
}
