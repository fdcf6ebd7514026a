/**
 * The one way to open the volume in an existing image. A volume that is marked as not clean, or as
 * having errors, takes a writer only after a full check.
 */
import { guardEnd, readSuperblock, reasonNotToWrite } from './core/commits/admission.js';
import { Volume, type VolumeOptions } from './core/volume/volume.js';
import type { Device } from './device/device.js';
import { CorruptionError, TruncationError } from './errors.js';
import { STATE } from './layout/superblock.js';
import { formatSize } from './size.js';
import { vouchFor } from './tools/check/check.js';
import { openImageDevice, type ImageOptions } from './image/image.js';

export function openVolume(path: string, options: VolumeOptions & ImageOptions = {}): Volume {
  return openVolumeOn(openImageDevice(path, options), options);
}

/** Closes the device if it fails. */
export function openVolumeOn(device: Device, options: VolumeOptions): Volume {
  try {
    if (!device.readOnly && !options.noRecovery && needsCheck(device, options)) vouchFor(device);
    const volume = Volume.open(device, options);
    warnOfLimitToGrowth(volume);
    return volume;
  } catch (error) {
    device.close();
    if (error instanceof TruncationError) error.message += '; copy or download it again';
    else if (error instanceof CorruptionError) error.message += '; run "inodefs check --repair" on it';
    throw error;
  }
}

function warnOfLimitToGrowth({
  device,
  options: { grow, warn },
  geometry,
  blockSize,
  readOnly,
}: Volume): void {
  if (grow === undefined || readOnly) return;
  const size = geometry.blockCount * blockSize;
  if (grow < size + blockSize)
    return warn?.(`${device.name} cannot grow: it has ${formatSize(size)} already`);
  if (device.resize || grow <= device.size) return;
  const limit =
    device.size < size + blockSize ? 'cannot grow' : `cannot grow past ${formatSize(device.size)}`;
  warn?.(`${device.name} ${limit}: its partition or device ends there; see "inodefs resize --disk"`);
}

function needsCheck(device: Device, { allowSharing }: VolumeOptions): boolean {
  const superblock = readSuperblock(device);
  if (reasonNotToWrite(superblock, allowSharing) || guardEnd(device).readOnly) return false;
  if (superblock.state !== STATE.clean) return true;
  // The mark may have got no further than the journal.
  return (
    superblock.has('needs_recovery') &&
    Volume.open(device, { readOnly: true }).superblock.state !== STATE.clean
  );
}
