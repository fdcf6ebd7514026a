/** A read-only view of an image that ends before its volume does. Closing it closes the device. */
import { DeviceError, TruncationError } from '../errors.js';
import type { Device } from './device.js';

export function truncatedDevice(device: Device): Device {
  const { name, size } = device;
  return {
    name,
    size,
    readOnly: true,
    read(target, position) {
      if (position + target.length <= size) return device.read(target, position);
      throw new TruncationError(`${name} is truncated: byte ${Math.max(position, size)} lies past its end`);
    },
    write() {
      throw new DeviceError(`cannot write ${name}: it is truncated`);
    },
    flush() {},
    discard: () => false,
    close: () => device.close(),
  };
}
