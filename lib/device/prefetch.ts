import type { Device } from './device.js';
import { systemCall } from '../host/system-calls.js';

const WILL_NEED = 3;

/** Has the host start to read a range, without waiting for it. A hint, so it cannot fail. */
export function prefetch(host: Device['host'], position: number, length: number): void {
  if (host) systemCall('fadvise')?.(host.descriptor, host.start + position, length, WILL_NEED);
}
