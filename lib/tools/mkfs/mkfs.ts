/**
 * Formats an image. Every refusal comes before the first write. The old superblock goes first and the
 * new one comes last, so an interrupted run leaves nothing that passes for a filesystem.
 */
import fs from 'node:fs';
import type { Run } from '../../core/space/runs.js';
import { type Device, closing } from '../../device/device.js';
import { openFileDevice } from '../../device/file-device.js';
import { InodefsError } from '../../errors.js';
import { imageExists } from '../../image/address.js';
import { openDisk } from '../../image/disk.js';
import { SIGNATURE_SPAN } from '../../image/signatures.js';
import { isZero } from '../../layout/struct.js';
import { type ImageLocation, resolveLocation, survey } from '../../image/survey.js';
import { writeContents } from './contents.js';
import { isLazy, writeGroups } from './groups.js';
import type { FormatOptions } from './options.js';
import { type Plan, planVolume } from './plan.js';
import { Space } from './space.js';

export interface FormatResult {
  readonly size: number;
  readonly type: string;
  readonly blockSize: number;
  readonly blocks: number;
  readonly inodes: number;
}

const USUAL_PAGE_SIZE = 4096;
const ZEROS = Buffer.alloc(2 ** 20);
/** After reading this many zeros, the blank check says what is taking so long. */
const LONG_CHECK = 2 ** 32;

/** Creates the file if it is missing and has a size, and removes it again if formatting fails. */
export function formatImage(path: string, options: FormatOptions = {}): FormatResult {
  const isWhole = options.partition === undefined && options.offset === undefined;
  const create = isWhole && !imageExists(path);
  if (create && !hasSize(options)) {
    throw new InodefsError('ENOENT', `${path} does not exist; give a size to create it, such as 600MB`);
  }
  if (create) planVolume(options);
  const device = openToFormat(path, options, create);
  const isOurs = create && device.size === 0; // Another mkfs may have got there first.
  try {
    return formatDevice(device, options);
  } catch (error) {
    if (isOurs) fs.rmSync(fs.realpathSync(path));
    throw error;
  } finally {
    device.close();
  }
}

/** Resizes the device where it can be, and leaves it open. */
export function formatDevice(device: Device, options: FormatOptions = {}): FormatResult {
  const plan = planVolume(hasSize(options) ? options : { ...options, size: device.size });
  const { size, type, geometry } = plan;
  const oldSize = device.size;
  assertMayFormat(device, size, options);
  // This finds a size that the host refuses while the old contents are still there.
  if (size !== oldSize) device.resize?.(size);
  try {
    writeVolume(device, plan, !options.force || options.knownBlank || erase(device, size));
  } catch (error) {
    abandon(device, size, oldSize);
    throw error;
  }
  if (geometry.blockSize > USUAL_PAGE_SIZE) {
    options.warn?.(`Linux may not mount ${geometry.blockSize}-byte blocks where its pages are smaller`);
  }
  if (plan.lacksJournal) {
    options.warn?.(`${device.name} is too small for a journal, so a crash can leave it in need of repair`);
  }
  return {
    size,
    type,
    blockSize: geometry.blockSize,
    blocks: geometry.blockCount,
    inodes: geometry.inodeCount,
  };
}

export function assertMayFormat(device: Device, size: number, options: FormatOptions): void {
  if (!device.resize && size > device.size)
    throw new InodefsError('ENOSPC', `${device.name} holds only ${device.size} bytes`);
  if (!options.force && !options.knownBlank && !isBlank(device, options.warn)) {
    throw new InodefsError(
      'EEXIST',
      `${device.name} holds data${describeData(device)}; use --force to overwrite it`,
    );
  }
}

export function isBlankImage(path: string, location: ImageLocation = {}): boolean {
  if (!imageExists(path)) return true;
  return closing(openTarget(path, location, { readOnly: true }), isBlank);
}

const hasSize = ({ size, blocks }: FormatOptions): boolean => size !== undefined || blocks !== undefined;

/**
 * With `force`, a whole file is always formatted: where it is a container whose disk cannot take the
 * volume, a raw image takes the container's place.
 */
export function openToFormat(path: string, options: FormatOptions, create = false): Device {
  const isWhole = options.partition === undefined && options.offset === undefined;
  const isFile = fs.statSync(path, { throwIfNoEntry: false })?.isFile();
  if (!options.force || !isWhole || !isFile) return openTarget(path, options, { create });
  let obstacle: string;
  try {
    const device = openTarget(path, options, {});
    if (device.resize || (options.size ?? 0) <= device.size) return device;
    device.close();
    obstacle = `the disk in ${path} holds only ${device.size} bytes`;
  } catch (error) {
    if (!(error instanceof InodefsError) || error.code === 'EBUSY') throw error;
    obstacle = error.message;
  }
  const file = openFileDevice(path);
  options.warn?.(`${obstacle}; it is overwritten with a raw image`);
  return file;
}

function openTarget(
  path: string,
  location: ImageLocation,
  mode: { create?: boolean; readOnly?: boolean },
): Device {
  return openDisk(path, {
    ...mode,
    allowLinkedFiles: location.allowLinkedFiles,
    select(whole) {
      const window = resolveLocation(whole, location);
      if (!window || window.start + window.size <= whole.size) return window;
      throw new InodefsError('EINVAL', `${window.name} runs past the end of the image, which is truncated`);
    },
  });
}

/** Reads all but the holes. The start is read regardless, in case the host is wrong about them. */
export function isBlank(device: Device, warn?: FormatOptions['warn']): boolean {
  const buffer = Buffer.allocUnsafe(ZEROS.length);
  for (
    let position = 0, chunks = 0;
    position < device.size;
    position = device.skipHole?.(position) ?? position
  ) {
    const chunk = buffer.subarray(0, device.size - position);
    device.read(chunk, position);
    if (!isZero(chunk)) return false;
    position += chunk.length;
    if (++chunks === LONG_CHECK / buffer.length) {
      warn?.(`reading all of ${device.name} to see that it is blank; --force skips this`);
    }
  }
  return true;
}

function describeData(device: Device): string {
  const { format, partitions } = survey(device);
  if (partitions.length > 0) return ' (a partition table: --partition N formats one partition)';
  return format ? ` (it is ${format.name})` : '';
}

/** Returns whether the first `size` bytes now read as zeros. If not, at least the old signatures are gone. */
function erase(device: Device, size: number): boolean {
  const discarded = device.discard(0, size);
  if (!discarded && device.resize) {
    device.resize(0);
    device.resize(size);
  }
  if (discarded || device.resize) {
    device.flush();
    return true;
  }
  const span = Math.min(SIGNATURE_SPAN, size);
  writeZeros(device, 0, span);
  writeZeros(device, size - span, span); // A GPT keeps its backup here.
  device.flush();
  return false;
}

function writeZeros(device: Device, start: number, length: number): void {
  for (let done = 0; done < length; done += ZEROS.length)
    device.write([ZEROS.subarray(0, length - done)], start + done);
}

function writeVolume(device: Device, plan: Plan, zeroed: boolean): void {
  const { blockSize, groupCount, inodeTableBlocks } = plan.geometry;
  const space = new Space(plan);
  const clear = ({ start, length }: Run): void => {
    if (!zeroed) writeZeros(device, start * blockSize, length * blockSize);
  };
  for (let group = 0; group < (isLazy(plan) ? 1 : groupCount); group++) {
    clear({ start: space.descriptor(group).inodeTable, length: inodeTableBlocks });
  }
  writeContents(device, plan, space, clear);
  writeGroups(device, plan, space, zeroed);
}

/** Takes back a half-written volume, as far as a device that has just failed allows. */
export function abandon(device: Device, size: number, oldSize: number): void {
  try {
    erase(device, size);
    device.resize?.(oldSize);
  } catch {
    // The first failure is the one to report.
  }
}
