/**
 * Finds out what is behind a loop device. The device itself gives the inode, but only to those who may
 * open it. Everyone can read a path, which may be another namespace's, out of reach, or since removed.
 */
import fs from 'node:fs';
import { basename } from 'node:path';
import { attributeOf, deviceNumbered, nodeOf, sizeOf } from './block-devices.js';
import { isClaimedByAnother } from '../range-lock.js';
import { systemCall } from '../../host/system-calls.js';

const LOOP_GET_STATUS64 = 0x4c05;
/** Where the fields of a `struct loop_info64` are. */
const STATUS = { dev: 0, ino: 8, rdev: 16, size: 232 };
const LEASE = { chooseSignal: 10, set: 1024, exclusive: 1, none: 2 };
/** Ignored unless a program asks for it. A lease's usual signal would end the process. */
const SIGURG = 23;
const EAGAIN = 11;
const SECTOR = 512;

export interface Loop {
  readonly device: string;
  /** One character a byte. */
  readonly path: string;
  readonly offset: number;
  readonly limit: number;
}

/** The same under every name. For a block device it is its numbers. */
export const identityOf = ({ dev, ino, rdev }: Pick<fs.BigIntStats, 'dev' | 'ino' | 'rdev'>): string =>
  rdev ? deviceNumbered(rdev) : `inode ${ino} on ${deviceNumbered(dev)}`;

/** Undefined unless the device is a loop device, and attached. */
export function loopAt(device: string): Loop | undefined {
  const path = attributeOf(device, 'loop/backing_file');
  if (path === undefined) return undefined;
  const offset = Number(attributeOf(device, 'loop/offset'));
  return { device, path, offset, limit: Number(attributeOf(device, 'loop/sizelimit')) || Infinity };
}

/** The identity of what is behind the loop device, if we can learn it. */
export const backingOf = (loop: Loop): string | undefined => askDevice(loop) ?? followPath(loop);

function askDevice({ device }: Loop): string | undefined {
  return withOpen(nodeOf(device), (descriptor) => {
    const status = Buffer.alloc(STATUS.size);
    if (identityOf(fs.fstatSync(descriptor, { bigint: true })) !== device) return undefined;
    if (systemCall('ioctl')?.(descriptor, LOOP_GET_STATUS64, status) !== 0) return undefined;
    const [dev, ino, rdev] = [STATUS.dev, STATUS.ino, STATUS.rdev].map((at) => status.readBigUInt64LE(at));
    return identityOf({ dev, ino, rdev });
  });
}

function followPath(loop: Loop): string | undefined {
  const path = Buffer.from(loop.path, 'latin1');
  try {
    const status = fs.statSync(path, { bigint: true });
    // In another namespace the same path may name another file.
    return status.isFile() && withOpen(path, isOpenElsewhere) === false ? undefined : identityOf(status);
  } catch {
    return undefined;
  }
}

/** Undefined if it cannot be opened. */
function withOpen<T>(path: fs.PathLike, use: (descriptor: number) => T): T | undefined {
  let descriptor: number;
  try {
    descriptor = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
  try {
    return use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/**
 * For a loop device whose file is out of our reach: whether it is likely to be the open image. That takes
 * two of three signs: the name, the size, and that something which takes no lock holds the image open.
 */
export function resembles(loop: Loop, descriptor: number, size: number): boolean {
  const link = `/proc/self/fd/${descriptor}`;
  const name = fs.existsSync(link) && basename(fs.readlinkSync(link, 'latin1'));
  const covered = Math.min(size - loop.offset, loop.limit);
  const signs = [
    name === basename(loop.path),
    sizeOf(loop.device) === covered - (covered % SECTOR),
    isOpenElsewhere(descriptor) === true && !isClaimedByAnother(descriptor),
  ];
  return signs.filter(Boolean).length >= 2;
}

/** Linux grants a lease only on a file that nothing else has open. Undefined unless the file is our own. */
export function isOpenElsewhere(descriptor: number): boolean | undefined {
  const fcntl = systemCall('fcntlNumber');
  if (fcntl?.(descriptor, LEASE.chooseSignal, SIGURG) !== 0) return undefined;
  const result = fcntl(descriptor, LEASE.set, LEASE.exclusive);
  if (result !== 0) return result === -EAGAIN || undefined;
  fcntl(descriptor, LEASE.set, LEASE.none);
  return false;
}
