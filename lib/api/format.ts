/** Creates a filesystem, in a file, on a block device or in the caller's bytes. */
import { types } from 'node:util';
import { resolveLocation } from '../tools/image-survey.js';
import { formatDevice, formatImage } from '../tools/mkfs.js';
import { booleanArgument, integerArgument } from './arguments.js';
import { withImageErrors } from './errors.js';
import {
  hostPathArgument,
  imageArguments,
  optional,
  ownerArgument,
  sizeArgument,
  textArgument,
} from './image-arguments.js';
import { openMemoryImage } from './memory-image.js';
import type { FormatOptions, ImageSource } from './types.js';

const NAMES = ['size', 'type', 'blockSize', 'inodes', 'label', 'owner', 'force'];

/** Creates an empty filesystem. Refuses an image that holds data, unless `force` is set. */
export function format(image: ImageSource, options?: FormatOptions): Promise<void> {
  return withImageErrors(() => formatChecked(image, options));
}

function formatChecked(image: unknown, given: unknown): void {
  const { options, location, warn } = imageArguments(given, NAMES);
  const request = {
    ...location,
    size: optional(options, 'size', sizeArgument),
    type: optional(options, 'type', textArgument),
    blockSize: optional(options, 'blockSize', integerArgument),
    inodes: optional(options, 'inodes', integerArgument),
    label: optional(options, 'label', textArgument),
    owner: optional(options, 'owner', ownerArgument),
    force: booleanArgument(options.force, 'force'),
    warn,
  };
  if (!types.isUint8Array(image)) return void formatImage(hostPathArgument(image, 'image'), request);
  const device = openMemoryImage(image, false, (whole) => resolveLocation(whole, location));
  try {
    formatDevice(device, request);
  } finally {
    device.close();
  }
}
