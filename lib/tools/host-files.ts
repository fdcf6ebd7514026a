/** What the host knows about its files, in the terms of an image. No call here follows a symlink unasked. */
import type fs from 'node:fs';
import { splitDeviceNumber } from '../device/locks/block-devices.js';
import { systemCall } from '../host/system-calls.js';
import { ERRNO, InodefsError } from '../errors.js';
import type { DeviceNumber, Timestamp } from '../layout/inodes/inode.js';

const PRELOADED = process.env['LD_PRELOAD'] ?? '';
export const mayBeFaked = PRELOADED !== '';
const BILLION = 1_000_000_000n;
const WHENCE = { data: 3, hole: 4 };
/** Longer than any path that the host takes. */
const pathBuffer = Buffer.alloc(8192);
/** Linux's limit both on a list of names and on a value. */
const xattrBuffer = Buffer.allocUnsafe(65_536);

const STATX = { workingDirectory: -100, noFollow: 0x100, basicFields: 0x7ff };
/** Where the fields of a `struct statx` are. */
const STATUS = { uid: 20, gid: 24, mode: 28, major: 128, minor: 132, size: 256 };
const statusBuffer = Buffer.alloc(STATUS.size);

/**
 * fakeroot(1), pseudo and their like are preloaded libraries, which stand in for the C library's `stat`.
 * Node goes past them to the kernel. So where anything is preloaded, this asks again, and amends `status`.
 */
export function withFakedStatus(
  path: string | Buffer,
  status: fs.BigIntStats,
  follow = false,
): fs.BigIntStats {
  if (!mayBeFaked) return status;
  const statx = systemCall('statx');
  if (!statx && /fakeroot|pseudo/.test(PRELOADED)) {
    throw new InodefsError('ENOTSUP', 'reading faked owners needs the koffi package; a tar keeps them too');
  }
  const name = Buffer.concat([Buffer.from(path), Buffer.of(0)]);
  const flags = follow ? 0 : STATX.noFollow;
  if (statx?.(STATX.workingDirectory, name, flags, STATX.basicFields, statusBuffer) !== 0) return status;
  const field = (offset: number): bigint => BigInt(statusBuffer.readUInt32LE(offset));
  const [major, minor] = [field(STATUS.major), field(STATUS.minor)];
  return Object.assign(status, {
    mode: field(STATUS.mode) & 0xffffn,
    uid: field(STATUS.uid),
    gid: field(STATUS.gid),
    rdev: (minor & 0xffn) | (major << 8n) | ((minor >> 8n) << 20n),
  });
}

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
