/** The one way to open the volume in an existing image. */
import { Volume, type VolumeOptions } from '../core/volume.js';
import { CorruptionError } from '../errors.js';
import { guardWriting } from './check/guard.js';
import { openImageDevice, type ImageLocation } from './image-device.js';

export * from './image-device.js';

export function openVolume(path: string, options: VolumeOptions & ImageLocation = {}): Volume {
  const device = openImageDevice(path, options);
  try {
    if (!device.readOnly && !options.noRecovery) guardWriting(device);
    return Volume.open(device, options);
  } catch (error) {
    device.close();
    if (error instanceof CorruptionError) error.message += '; run "inodefs check --repair" on it';
    throw error;
  }
}
