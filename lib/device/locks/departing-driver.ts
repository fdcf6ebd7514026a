/**
 * The kernel does not wait for a FUSE driver: after a plain `umount` the driver is still flushing,
 * and holds the image's lock. That holder is worth waiting for, unlike any other.
 */
import fs from 'node:fs';
import { mountsOf } from '../../host/mount-table.js';

/** How the title of a driver's process begins. */
export const DRIVER_TITLE = 'inodefs mount';

/** Whether more drivers hold the image that is open as `descriptor` than there are mounts of it. */
export function hasDepartingDriver(descriptor: number): boolean {
  try {
    const { ino } = fs.fstatSync(descriptor, { bigint: true });
    const mounts = mountsOf(descriptor);
    const locks = fs.readFileSync('/proc/locks', 'utf8').matchAll(/FLOCK +\w+ +\w+ +(\d+) \w+:\w+:(\d+) /g);
    const drivers = [...locks].filter(
      ([, holder, inode]) =>
        BigInt(inode) === ino && fs.readFileSync(`/proc/${holder}/cmdline`, 'utf8').startsWith(DRIVER_TITLE),
    );
    return drivers.length > new Set(mounts.map(({ device }) => device)).size;
  } catch {
    return false; // There is no /proc, or the holder has just ended.
  }
}
