/** From the `image` argument, a path or bytes, to the device that holds the filesystem. */
import { types } from 'node:util';
import type { Device } from '../device/device.js';
import { type ImageOptions, locate, openImageDevice } from '../image/image.js';
import { hostPathArgument } from './image-arguments.js';
import { openMemoryImage } from './memory-image.js';

export const openSource = (image: unknown, options: ImageOptions): Device =>
  types.isUint8Array(image)
    ? openMemoryImage(image, options.readOnly ?? false, (whole) => locate(whole, options))
    : openImageDevice(hostPathArgument(image, 'image'), options);
