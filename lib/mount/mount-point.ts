/** What is on a directory: a mount of ours, the remains of one, or room for a new one. */
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { type MountEntry, mountOn } from '../host/mount-table.js';
import { hasCode, InodefsError } from '../errors.js';
import { isConnection } from './descriptors.js';
import { unmountDirectory } from './fusermount.js';
import type { Warn } from './request.js';

/** The native call only reads links, so it works on a dead mount, unless a final slash makes it look inside. */
function canonical(directory: string): string {
  try {
    return fs.realpathSync.native(directory.replace(/(?<=.)\/+$/, ''));
  } catch {
    return path.resolve(directory);
  }
}

const findMount = (directory: string): MountEntry | undefined => mountOn(canonical(directory));

export function demandMount(directory: string): MountEntry {
  const mount = findMount(directory);
  if (!mount)
    throw new InodefsError(
      'EINVAL',
      `${directory} is not an inodefs mount; name the directory that it is mounted on`,
    );
  return mount;
}

/** statfs is the one question that the kernel never answers from its cache. */
export function isDead(mount: MountEntry): Promise<boolean> {
  return fs.promises.statfs(mount.directory).then(
    () => false,
    (error) => hasCode(error, 'ENOTCONN') || hasCode(error, 'ECONNABORTED'),
  );
}

/** Returns whether there was one. Whoever still has files open in it has lost them already. */
export async function clearDeadMount(directory: string): Promise<boolean> {
  const mount = findMount(directory);
  if (!mount || !(await isDead(mount))) return false;
  await unmountDirectory(mount.directory, { lazy: true });
  return true;
}

/**
 * Returns the real path of a directory that is fit to mount on. It may hold the image, which is
 * opened first and then used by its descriptor. It may not hold the program, which loads as it goes.
 * The name of a FUSE descriptor that is mounted already stays as it is.
 */
export async function prepareMountPoint(directory: string, warn: Warn): Promise<string> {
  if (isConnection(directory)) return directory;
  if (await clearDeadMount(directory)) warn(`cleared ${directory}, where a driver had died`);
  const mount = findMount(directory);
  if (mount) throw new InodefsError('EBUSY', `${mount.source} is already mounted on ${directory}`);
  const status = fs.statSync(directory, { throwIfNoEntry: false });
  if (!status) {
    throw new InodefsError('ENOENT', `mount point ${directory} does not exist; create it with mkdir`);
  }
  if (!status.isDirectory())
    throw new InodefsError('ENOTDIR', `mount point ${directory} is not a directory; the image comes first`);
  const real = canonical(directory);
  const inside = path.join(real, '/');
  if ([process.execPath, fileURLToPath(import.meta.url)].some((file) => file.startsWith(inside))) {
    throw new InodefsError('EINVAL', `a mount on ${directory} would hide inodefs or Node.js from the driver`);
  }
  return real;
}
