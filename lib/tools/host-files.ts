/** What the host knows about its files, in the terms of an image. No call here follows a symlink. */
import type fs from 'node:fs';
import { splitDeviceNumber } from '../device/locks/block-devices.js';
import { systemCall } from '../host/system-calls.js';
import { ERRNO, InodefsError } from '../errors.js';
import type { DeviceNumber, Timestamp } from '../layout/inodes/inode.js';

const BILLION = 1_000_000_000n;
const WHENCE = { data: 3, hole: 4 };
/** Longer than any path that the host takes. */
const pathBuffer = Buffer.alloc(8192);
/** Linux's limit both on a list of names and on a value. */
const xattrBuffer = Buffer.allocUnsafe(65_536);

export function timestampOf(total: bigint): Timestamp {
  const nanoseconds = ((total % BILLION) + BILLION) % BILLION;
  return { seconds: Number((total - nanoseconds) / BILLION), nanoseconds: Number(nanoseconds) };
}

export const deviceOf = ({ rdev }: fs.BigIntStats): DeviceNumber => splitDeviceNumber(rdev);

/** Where the next data or hole starts: `size` if there is none, undefined if the host cannot tell. */
export function seekInFile(descriptor: number, position: number, size: number, wanted: keyof typeof WHENCE) {
  const found = systemCall('lseek')?.(descriptor, position, WHENCE[wanted]) ?? -ERRNO.ENOSYS;
  if (found === -ERRNO.ENXIO) return size;
  return found < position ? undefined : Math.min(found, size);
}

export const canReadXattrs = (): boolean => systemCall('listXattrs') !== undefined;

/** The path and the names have one character a byte. Undefined if there are none. */
export function readXattrs(path: string): Map<string, Buffer> | undefined {
  pathBuffer[pathBuffer.write(path, 'latin1')] = 0;
  // The kernel allocates as much as it is offered, so most files are first asked with nothing.
  const list = (room: number) => systemCall('listXattrs')?.(pathBuffer, xattrBuffer, room) ?? 0;
  const length = list(0) && list(xattrBuffer.length);
  if (length === 0 || length === -ERRNO.ENOTSUP) return undefined;
  const xattrs = new Map<string, Buffer>();
  for (const name of filled(length).toString('latin1').split('\0').slice(0, -1)) {
    const key = Buffer.from(`${name}\0`, 'latin1');
    const size = systemCall('getXattr')!(pathBuffer, key, xattrBuffer, xattrBuffer.length);
    if (size !== -ERRNO.ENODATA) xattrs.set(name, Buffer.from(filled(size)));
  }
  return xattrs;
}

function filled(result: number): Buffer {
  if (result >= 0) return xattrBuffer.subarray(0, result);
  if (result === -ERRNO.EACCES)
    throw new InodefsError('EACCES', 'no permission to read its extended attributes');
  throw new InodefsError('EIO', `cannot read its extended attributes (error ${-result})`);
}
