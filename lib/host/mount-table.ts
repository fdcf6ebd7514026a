/** The kernel's table of mounts. Reading it touches no mount, so a dead or stuck driver is no obstacle. */
import fs from 'node:fs';

export const FILESYSTEM_NAME = 'inodefs';

export const MOUNT_TABLE = '/proc/self/mountinfo';

export interface MountEntry {
  readonly directory: string;
  /** Such as `0:52`. Bind mounts share it, and it is given out again after the last unmount. */
  readonly device: string;
  readonly isOurs: boolean;
  /** For our mounts, the image. */
  readonly source: string;
  /** Of the filesystem, wherever it shows. */
  readonly readOnly: boolean;
  /** Those of this place, then those of the filesystem. */
  readonly options: readonly string[];
  /** The user who made a FUSE mount. */
  readonly owner: number;
}

/** The kernel writes white space, `#` and backslashes in octal. */
function unescapeField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** A mount comes after those that it covers. */
export function readMountTable(file = MOUNT_TABLE): MountEntry[] {
  const lines = fs.readFileSync(file, 'utf8').trimEnd().split('\n');
  return lines.map((line) => {
    const [, , device, , directory, ownOptions, ...rest] = line.split(' ').map(unescapeField);
    const [type, source, options] = rest.slice(rest.indexOf('-') + 1);
    return {
      directory,
      device,
      isOurs: type === `fuse.${FILESYSTEM_NAME}`,
      source,
      readOnly: options.split(',').includes('ro'),
      options: `${ownOptions},${options}`.split(','),
      owner: Number(/\buser_id=(\d+)/.exec(options)?.[1] ?? 0),
    };
  });
}

/** The topmost mount on a real path, if it is ours. This looks inside nothing, so a driver may ask. */
export function mountOn(realPath: string): MountEntry | undefined {
  const top = readMountTable().findLast((entry) => entry.directory === realPath);
  return top?.isOurs ? top : undefined;
}

/** Every place where the filesystem of `mount` still shows, bind mounts included. */
export function placesOf(mount: MountEntry): MountEntry[] {
  return readMountTable().filter(({ device, source }) => device === mount.device && source === mount.source);
}

/** Our mounts of the image that is open as `descriptor`. None are known where there is no /proc. */
export function mountsOf(descriptor: number): MountEntry[] {
  const link = `/proc/self/fd/${descriptor}`;
  if (!fs.existsSync(link)) return [];
  const image = fs.readlinkSync(link);
  return readMountTable().filter(({ isOurs, source }) => isOurs && source === image);
}
