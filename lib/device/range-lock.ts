/**
 * Locks on bytes, which let each partition have a writer of its own, and which are how QEMU claims an
 * image. QEMU takes a shared lock on one byte for each thing that it does to the image, and on another
 * for each thing that it forbids. Then it looks for locks that contradict its own. So do we.
 */
import fs from 'node:fs';
import os from 'node:os';
import { splitDeviceNumber } from './locks/block-devices.js';
import { systemCall } from '../host/system-calls.js';
import type { Window } from './window-device.js';

export type Outcome = 'granted' | 'busy' | 'unavailable';

const COMMAND = { test: 36, set: 37 };
const TYPE = { shared: 0, exclusive: 1, none: 2 };
/** Where the fields of a `struct flock` are. */
const REQUEST = { type: 0, start: 8, length: 16, size: 32 };

/** We never lock `reads`, and every QEMU does: that tells it from the writer of another partition. */
const QEMU = { reads: 100, writes: 101, forbidsReading: 200, forbidsWriting: 201, forbidsResizing: 203 };
const READER_CLAIMS = [QEMU.forbidsWriting, QEMU.forbidsResizing];
const WRITER_CLAIMS = [...READER_CLAIMS, QEMU.writes, QEMU.forbidsReading];
/** A lock on contents starts no earlier than this, since QEMU would take it for a claim. */
const AFTER_CLAIMS = 256;

/** Locks `window`, or else the whole image, and tells QEMU. */
export function lockRange(descriptor: number, readOnly: boolean, window: Window | undefined): Outcome {
  const set = (type: number, start: number, length: number): Outcome =>
    outcomeOf(systemCall('fcntl')?.(descriptor, COMMAND.set, requestFor(type, start, length)));
  const start = Math.max(window?.start ?? 0, AFTER_CLAIMS);
  const length = window ? Math.max(1, window.start + window.size - start) : 0; // 0 means no end.
  let outcome = set(readOnly ? TYPE.shared : TYPE.exclusive, start, length);
  for (const byte of readOnly ? READER_CLAIMS : WRITER_CLAIMS) {
    if (outcome === 'granted') outcome = set(TYPE.shared, byte, 1);
  }
  return outcome;
}

export const isOpenInQemu = (descriptor: number): boolean => isLocked(descriptor, QEMU.reads);

export const isWrittenByQemu = (descriptor: number): boolean =>
  isOpenInQemu(descriptor) && isLocked(descriptor, QEMU.writes);

/** Whether another of our readers or writers, or the like, has the image open. */
export const isClaimedByAnother = (descriptor: number): boolean => isLocked(descriptor, QEMU.forbidsWriting);

export function outcomeOf(result: number | undefined): Outcome {
  if (result === 0) return 'granted';
  return result === -os.constants.errno.EAGAIN ? 'busy' : 'unavailable';
}

function requestFor(type: number, start: number, length: number): Buffer {
  const request = Buffer.alloc(REQUEST.size);
  request.writeInt16LE(type, REQUEST.type);
  request.writeBigInt64LE(BigInt(start), REQUEST.start);
  request.writeBigInt64LE(BigInt(length), REQUEST.length);
  return request;
}

/** Takes a shared lock on a byte that neither QEMU nor contents use, as a sign to others. */
export function markByte(descriptor: number, byte: number): void {
  systemCall('fcntl')?.(descriptor, COMMAND.set, requestFor(TYPE.shared, byte, 1));
}

/** By anyone else. */
export function isLocked(descriptor: number, byte: number): boolean {
  const fcntl = systemCall('fcntl');
  if (!fcntl) return listedLocks(descriptor).some(({ first, last }) => first <= byte && byte <= last);
  const request = requestFor(TYPE.exclusive, byte, 1);
  return fcntl(descriptor, COMMAND.test, request) === 0 && request.readInt16LE(REQUEST.type) !== TYPE.none;
}

/** Whether the kernel lists a lock of another holder that is in the way. */
export const isListedAsHeld = (descriptor: number, readOnly: boolean): boolean =>
  listedLocks(descriptor).some(({ kind, isExclusive }) => isExclusive || (kind === 'FLOCK' && !readOnly));

/** Without koffi we can take no such lock, but the kernel still lists those of others. */
function listedLocks(descriptor: number) {
  if (!fs.existsSync('/proc/locks')) return [];
  const { dev, ino } = fs.fstatSync(descriptor, { bigint: true });
  const { major, minor } = splitDeviceNumber(dev);
  const table = fs.readFileSync('/proc/locks', 'utf8');
  return [...table.matchAll(/^\d+: (FLOCK|OFDLCK) +\w+ +(\w+) +\S+ (\w+):(\w+):(\d+) (\d+) (\w+)$/gm)]
    .filter(
      ([, , , high, low, inode]) =>
        parseInt(high, 16) === major && parseInt(low, 16) === minor && BigInt(inode) === ino,
    )
    .map(([, kind, access, , , , first, last]) => ({
      kind,
      isExclusive: access === 'WRITE',
      first: Number(first),
      last: Number(last),
    }));
}
