/** An image in the caller's bytes. Its size is fixed and, like a file, it has one writer or many readers. */
import type { Device } from '../device/device.js';
import { MemoryDevice } from '../device/memory-device.js';
import { WindowDevice, type Window } from '../device/window-device.js';
import { InodefsError } from '../errors.js';
import { viewArgument } from './arguments.js';

interface Claim {
  readonly start: number;
  readonly end: number;
  readonly readOnly: boolean;
}

const claims = new WeakMap<ArrayBufferLike, Set<Claim>>();

/** `select` picks a part, such as a partition. */
export function openMemoryImage(
  bytes: Uint8Array,
  readOnly: boolean,
  select: (whole: Device) => Window | undefined,
): Device {
  const whole = new MemoryDevice(viewArgument(bytes, 'image'));
  const window = select(whole) ?? { name: whole.name, start: 0, size: whole.size };
  const device = new WindowDevice(whole, window);
  const start = bytes.byteOffset + window.start;
  const claim = { start, end: start + device.size, readOnly };
  const held = claims.get(bytes.buffer) ?? new Set();
  for (const other of held) {
    if (other.start < claim.end && claim.start < other.end && !(readOnly && other.readOnly)) {
      throw new InodefsError('EBUSY', `${device.name} is open already; close that volume first`);
    }
  }
  claims.set(bytes.buffer, held.add(claim));
  return Object.assign(device, { close: () => void held.delete(claim) });
}
