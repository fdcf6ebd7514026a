/**
 * Container runtimes hand over descriptors in place of paths: an image that may have no name here, and a
 * FUSE connection that they have mounted themselves. A driver's process gets them under the same numbers.
 */
import fs from 'node:fs';
import { InodefsError } from '../errors.js';
import { demandSystemCall } from '../host/system-calls.js';

/** Major 10, minor 229. */
const FUSE_DEVICE_NUMBER = (10 << 8) | 229;
const POLL_ERROR = 8;

/** Standard output and error do not count: a driver has its own. */
export function descriptorNamed(path: string): number | undefined {
  const number = /^\/(?:dev|proc\/self)\/fd\/(0|[3-9]|[1-9]\d+)$/.exec(path)?.[1];
  return number === undefined ? undefined : Number(number);
}

export const pathOfDescriptor = (descriptor: number): string => `/proc/self/fd/${descriptor}`;

/** What the kernel calls a prepared image. For a descriptor that need not be a path that leads there. */
export function nameOfImage(image: string): string {
  return descriptorNamed(image) === undefined ? image : fs.readlinkSync(image);
}

/** Whether the mount point is a mounted connection. Throws for a descriptor that is no directory either. */
export function isConnection(directory: string): boolean {
  const descriptor = descriptorNamed(directory);
  if (descriptor === undefined) return false;
  const refusal = (fault: string) => new InodefsError('EBADF', `mount point ${directory} ${fault}`);
  const status = fs.statSync(pathOfDescriptor(descriptor), { throwIfNoEntry: false });
  if (status?.isDirectory()) return false;
  if (!status?.isCharacterDevice() || status.rdev !== FUSE_DEVICE_NUMBER) {
    throw refusal('is not an open descriptor of /dev/fuse');
  }
  const request = Int32Array.of(descriptor, POLL_ERROR);
  if (demandSystemCall('poll')(request, 1, 0) > 0) throw refusal('is open on /dev/fuse, but not mounted');
  return true;
}
