/** `inodefs umount`. The kernel does not wait for a FUSE driver, so this waits for the driver's own word. */
import type { Command } from 'commander';
import { type MountEntry, placesOf } from '../../host/mount-table.js';
import { InodefsError } from '../../errors.js';
import { reachDriver } from '../../mount/control.js';
import { unmountDirectory } from '../../mount/fusermount.js';
import { demandMount } from '../../mount/mount-point.js';
import { warn } from '../../terminal/messages.js';

const NOTICE_DELAY = 5000;

async function clear({ directory, source, readOnly }: MountEntry): Promise<void> {
  await unmountDirectory(directory, { lazy: true });
  const cleared = `cleared ${directory}, where a driver had died`;
  if (readOnly) return warn(cleared);
  throw new InodefsError(
    'EUCLEAN',
    `${cleared}; changes that were not synced may be lost, and ${source} is not clean until it is mounted or checked`,
  );
}

async function umount(directory: string): Promise<void> {
  const mount = demandMount(directory);
  const driver = await reachDriver(mount);
  if (!driver) return clear(mount);
  setTimeout(() => warn(`still flushing ${mount.source}`), NOTICE_DELAY).unref();
  try {
    const others = placesOf(mount).filter((place) => place.directory !== mount.directory);
    await unmountDirectory(mount.directory);
    // Unmounting also takes away the copies that mount propagation made.
    const [elsewhere] = others.length > 0 ? placesOf(mount) : [];
    if (elsewhere) {
      throw new InodefsError(
        'EBUSY',
        `unmounted ${directory}, but ${mount.source} is still mounted on ${elsewhere.directory}`,
      );
    }
    await driver.stop();
  } finally {
    driver.close();
  }
}

export function define(program: Command): void {
  program
    .command('umount')
    .alias('unmount')
    .description('unmount, and wait until the image is flushed and free')
    .argument('<directory>', 'mount point')
    .addHelpText('after', '\nExamples:\n  inodefs umount mnt && cp disk.img backup.img')
    .action(umount);
}
