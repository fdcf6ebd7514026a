/**
 * One writer, or any number of readers. The lock belongs to the descriptor, so it ends with the
 * process however that ends. Without koffi there is no flock, and only the loop check remains.
 */
import fs from 'node:fs';
import os from 'node:os';
import { DeviceError, InodefsError } from '../errors.js';
import { systemCall } from './system-calls.js';

const LOCK = { shared: 1, exclusive: 2, nonBlocking: 4 };

export function lockImage(descriptor: number, path: string, readOnly: boolean): void {
  const flock = systemCall('int flock(int, int)');
  const errno = flock?.(descriptor, (readOnly ? LOCK.shared : LOCK.exclusive) | LOCK.nonBlocking);
  if (errno === os.constants.errno.EWOULDBLOCK) {
    throw new InodefsError('EBUSY', `${path} is in use by another program; unmount or close it first`);
  }
  if (errno) throw new DeviceError(`cannot lock ${path}: errno ${errno}`);
  const loop = readOnly ? undefined : findLoopDevice(fs.realpathSync(path));
  if (loop) throw new InodefsError('EBUSY', `${path} is in use by /dev/${loop}; unmount or detach it first`);
}

function findLoopDevice(path: string): string | undefined {
  if (!fs.existsSync('/sys/block')) return undefined;
  return fs.readdirSync('/sys/block').find((name) => {
    try {
      return fs.readFileSync(`/sys/block/${name}/loop/backing_file`, 'utf8') === `${path}\n`;
    } catch {
      return false; // Not a loop device, or a detached one.
    }
  });
}
