/** The one way to open the volume in an existing image. */
import { Volume, type VolumeOptions } from '../core/volume.js';
import type { Device } from '../device/device.js';
import { CorruptionError, TruncationError } from '../errors.js';
import { guardWriting } from './check/guard.js';
import { openImageDevice, type ImageOptions } from './image-device.js';

export * from './image-device.js';

export function openVolume(path: string, options: VolumeOptions & ImageOptions = {}): Volume {
  return openVolumeOn(openImageDevice(path, options), options);
}

/** Closes the device if it fails. */
export function openVolumeOn(device: Device, options: VolumeOptions): Volume {
  try {
    if (!device.readOnly && !options.noRecovery) guardWriting(device);
    return Volume.open(device, options);
  } catch (error) {
    device.close();
    if (error instanceof TruncationError) error.message += '; copy or download it again';
    else if (error instanceof CorruptionError) error.message += '; run "inodefs check --repair" on it';
    throw error;
  }
}
