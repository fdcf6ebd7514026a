/** Creates a filesystem, in a file, on a block device or in the caller's bytes. */
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { resolveLocation } from '../image/survey.js';
import { formatDevice, formatImage } from '../tools/mkfs/mkfs.js';
import { parseUuid } from '../tools/mkfs/options.js';
import { booleanArgument, integerArgument, viewArgument } from './arguments.js';
import { throwIfAborted, withImageErrors, wrongValue } from './errors.js';
import {
  hostPathArgument,
  numberArgument,
  optional,
  ownerArgument,
  sizeArgument,
  textArgument,
  textsArgument,
} from './image-arguments.js';
import { openMemoryImage } from './memory-image.js';
import { toolArguments } from './tools/run.js';
import type { FormatOptions, ImageSource } from './types.js';

const NAMES = [
  'from',
  'fromOci',
  'ref',
  'platform',
  'size',
  'type',
  'blockSize',
  'inodes',
  'label',
  'owner',
  'force',
  'bytesPerInode',
  'inodeSize',
  'features',
  'reserved',
  'uuid',
];

/** Creates a filesystem, empty or filled `from` a source. Refuses an image that holds data, unless `force` is set. */
export function format(image: ImageSource, options?: FormatOptions): Promise<void> {
  return withImageErrors(() => formatChecked(image, options)).catch((error: unknown) => {
    // The builder throws the signal's reason, where node:fs makes that the cause of an AbortError.
    if (error === options?.signal?.reason) throwIfAborted(options?.signal);
    throw error;
  });
}

async function formatChecked(image: unknown, given: unknown): Promise<void> {
  const { options, location, warn, signal, progress } = toolArguments(given, NAMES);
  const request = {
    ...location,
    size: optional(options, 'size', sizeArgument),
    type: optional(options, 'type', textArgument),
    blockSize: optional(options, 'blockSize', integerArgument),
    inodes: optional(options, 'inodes', integerArgument),
    bytesPerInode: optional(options, 'bytesPerInode', sizeArgument),
    inodeSize: optional(options, 'inodeSize', integerArgument),
    features: optional(options, 'features', (value, name) => textsArgument([value].flat(), name)),
    reserved: optional(options, 'reserved', numberArgument),
    uuid: optional(options, 'uuid', (value, name) => parseUuid(textArgument(value, name))),
    label: optional(options, 'label', textArgument),
    owner: optional(options, 'owner', ownerArgument),
    force: booleanArgument(options.force, 'force'),
    warn,
    signal,
    progress,
  };
  const sources = {
    from: optional(options, 'from', layersArgument),
    fromOci: optional(options, 'fromOci', sourceArgument),
    ref: optional(options, 'ref', textArgument),
    platform: optional(options, 'platform', textArgument),
  };
  if (sources.fromOci === undefined && (sources.ref ?? sources.platform) !== undefined)
    throw wrongValue('fromOci', 'given along with ref or platform', undefined);
  const isEmpty = (sources.from ?? sources.fromOci) === undefined;
  const builder = () => import('../tools/populate/build.js');
  if (!types.isUint8Array(image)) {
    const path = hostPathArgument(image, 'image');
    if (isEmpty) formatImage(path, request);
    else await (await builder()).buildImage(path, { ...request, ...sources });
    return;
  }
  const device = openMemoryImage(image, false, (whole) => resolveLocation(whole, location));
  try {
    if (isEmpty) formatDevice(device, request);
    else await (await builder()).buildDevice(device, { ...request, ...sources });
  } finally {
    device.close();
  }
}

const layersArgument = (value: unknown, name: string) =>
  Array.isArray(value)
    ? Array.from(value, (layer, index) => sourceArgument(layer, `${name}[${index}]`))
    : sourceArgument(value, name);

/** A stream may fail before the builder has begun to read it. It keeps its error until then. */
function sourceArgument(value: unknown, name: string): string | AsyncIterable<Uint8Array> {
  if (types.isUint8Array(value)) return Readable.from([viewArgument(value, name)]);
  if (value instanceof Readable) return value.on('error', () => undefined);
  if (typeof value === 'object' && value && Symbol.asyncIterator in value)
    return value as AsyncIterable<Uint8Array>;
  return hostPathArgument(value, name);
}
