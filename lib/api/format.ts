/** Creates a filesystem, in a file, on a block device or in the caller's bytes. */
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { resolveLocation } from '../image/survey.js';
import { formatDevice, formatImage } from '../tools/mkfs/mkfs.js';
import { booleanArgument, integerArgument, viewArgument } from './arguments.js';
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

const NAMES = ['from', 'size', 'type', 'blockSize', 'inodes', 'label', 'owner', 'force'];

/** Creates a filesystem, empty or filled `from` a source. Refuses an image that holds data, unless `force` is set. */
export function format(image: ImageSource, options?: FormatOptions): Promise<void> {
  return withImageErrors(() => formatChecked(image, options));
}

async function formatChecked(image: unknown, given: unknown): Promise<void> {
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
  const from = optional(options, 'from', sourceArgument);
  const builder = () => import('../tools/populate/build.js');
  if (!types.isUint8Array(image)) {
    const path = hostPathArgument(image, 'image');
    if (from === undefined) formatImage(path, request);
    else await (await builder()).buildImage(path, { ...request, from });
    return;
  }
  const device = openMemoryImage(image, false, (whole) => resolveLocation(whole, location));
  try {
    if (from === undefined) formatDevice(device, request);
    else await (await builder()).buildDevice(device, { ...request, from });
  } finally {
    device.close();
  }
}

/** A stream may fail before the builder has begun to read it. It keeps its error until then. */
function sourceArgument(value: unknown, name: string): string | AsyncIterable<Uint8Array> {
  if (types.isUint8Array(value)) return Readable.from([viewArgument(value, name)]);
  if (value instanceof Readable) return value.on('error', () => undefined);
  if (typeof value === 'object' && value && Symbol.asyncIterator in value)
    return value as AsyncIterable<Uint8Array>;
  return hostPathArgument(value, name);
}
