import { create } from '../../dist/core/directories/namespace.js';
import { Volume } from '../../dist/core/volume/volume.js';
import { openFileDevice } from '../../dist/device/file-device.js';

export const ROOT = 2;

/** Opens an image for the length of `action`. */
export function withVolume(image, action) {
  const volume = Volume.open(openFileDevice(image));
  try {
    return action(volume);
  } finally {
    volume.close();
  }
}

export const createFile = (volume, name) => create(volume, ROOT, Buffer.from(name), 0o100644).number;
