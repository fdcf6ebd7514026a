/**
 * The kernel does not wait for a FUSE driver: after a plain `umount` the driver is still flushing,
 * and holds the image's lock. That holder is worth waiting for, unlike any other.
 *
 * The table of mounts names the image as a mount's source. Where it does not, the driver's title has a
 * mark: the mount's device number under `fsname=`, or `UNLISTED` if the mount was somebody else's work.
 */
import fs from 'node:fs';
import { type MountEntry, mountsOf, readMountTable } from '../../host/mount-table.js';

const DRIVER_TITLE = 'inodefs mount';
export const UNLISTED = 'given';
/** How long a driver may take to notice that it has been unmounted, and to drop its mark. */
const NOTICE_MILLISECONDS = 1000;
/** How long a killed `inodefs run` may take to end its command and unmount. */
const RUN_MILLISECONDS = 4000;

export const driverTitle = (image: string, directory: string, mark?: string): string =>
  `${DRIVER_TITLE} ${mark ? `[${mark}] ` : ''}${image} ${directory}`;

/** Whether a driver's mount is alive in a namespace that this process cannot see into. */
function servesElsewhere(holder: string, title: string): boolean {
  const isItsMount = ({ isOurs, directory }: MountEntry) => isOurs && title.includes(` ${directory}\0`);
  return readMountTable(`/proc/${holder}/mountinfo`).some(isItsMount) && !readMountTable().some(isItsMount);
}

/** The mark, or '', of each driver that holds the image that is open as `descriptor`. */
function marksOfDrivers(descriptor: number, waited = 0): string[] {
  try {
    const { ino } = fs.fstatSync(descriptor, { bigint: true });
    const locks = fs.readFileSync('/proc/locks', 'utf8').matchAll(/FLOCK +\w+ +\w+ +(\d+) \w+:\w+:(\d+) /g);
    return [...locks]
      .filter(([, , inode]) => BigInt(inode) === ino)
      .map(([, holder]) => ({ holder, title: fs.readFileSync(`/proc/${holder}/cmdline`, 'utf8') }))
      .filter(({ title }) => title.startsWith(DRIVER_TITLE))
      .filter(({ holder, title }) => waited < RUN_MILLISECONDS || !servesElsewhere(holder, title))
      .map(({ title }) => /^ \[(.*?)\]/.exec(title.slice(DRIVER_TITLE.length))?.[1] ?? '');
  } catch {
    return []; // There is no /proc, or the holder has just ended.
  }
}

export function mountsOfImage(descriptor: number, marks = marksOfDrivers(descriptor)): MountEntry[] {
  const named = mountsOf(descriptor);
  const unnamed = marks.filter((mark) => mark && !named.some(({ device }) => device === mark));
  if (unnamed.length === 0) return named;
  return [...named, ...readMountTable().filter(({ isOurs, device }) => isOurs && unnamed.includes(device))];
}

/** Whether more drivers hold the image than there are mounts of it, after `waited` milliseconds. */
export function hasDepartingDriver(descriptor: number, waited: number): boolean {
  const marks = marksOfDrivers(descriptor, waited).filter(
    (mark) => mark !== UNLISTED || waited < NOTICE_MILLISECONDS,
  );
  return marks.length > new Set(mountsOfImage(descriptor, marks).map(({ device }) => device)).size;
}
