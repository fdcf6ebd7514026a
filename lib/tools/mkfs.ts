/** Formats an image. Every refusal comes before the first write, and the primary superblock is written last. */
import fs from 'node:fs';
import type { Device } from '../device/device.js';
import { openFileDevice } from '../device/file-device.js';
import { InodefsError } from '../errors.js';
import { fillBits } from '../layout/bitmap.js';
import { GROUP_FLAG, GroupDescriptor } from '../layout/group-descriptor.js';
import { SUPERBLOCK_OFFSET } from '../layout/superblock.js';
import { writeContents } from './mkfs-contents.js';
import { overhead, planVolume, type FormatOptions, type Plan } from './mkfs-plan.js';

const ZEROS = Buffer.alloc(2 ** 20);

export function formatImage(
  path: string,
  options: FormatOptions = {},
): { size: number; type: string; blockSize: number; inodes: number } {
  const { type = 'ext4' } = options;
  const early = options.size === undefined ? undefined : planVolume(options.size, type, options);
  const device = openFileDevice(path, { create: early !== undefined });
  try {
    const { size = device.size } = options;
    const plan = early ?? planVolume(size, type, options);
    if (!device.resize && size > device.size) {
      throw new InodefsError('ENOSPC', `${path} holds only ${device.size} bytes`);
    }
    if (!options.force && !isBlank(device)) {
      throw new InodefsError('EEXIST', `${path} holds data; use --force to overwrite it`);
    }
    // Growing first finds a size that the host refuses while the old contents are still there.
    for (const step of [Math.max(size, device.size), 0, size]) device.resize?.(step);
    if (!device.resize) clearMetadata(device, plan);
    writeGroups(device, plan, writeContents(device, plan));
    return { size, type, blockSize: plan.geometry.blockSize, inodes: plan.geometry.inodeCount };
  } finally {
    device.close();
  }
}

export function isBlankImage(path: string): boolean {
  if (!fs.existsSync(path)) return true;
  const device = openFileDevice(path, { readOnly: true });
  try {
    return isBlank(device);
  } finally {
    device.close();
  }
}

function isBlank(device: Device): boolean {
  const buffer = Buffer.alloc(ZEROS.length);
  for (let position = 0; position < device.size; position += buffer.length) {
    const chunk = buffer.subarray(0, device.size - position);
    device.read(chunk, position);
    if (!chunk.equals(ZEROS.subarray(0, chunk.length))) return false;
  }
  return true;
}

/** Zeroes the first group, which holds the journal, and the metadata of the others. */
function clearMetadata(device: Device, { geometry }: Plan): void {
  for (let group = 0; group < geometry.groupCount; group++) {
    const first = geometry.groupStart(group);
    const start = group === 0 ? 0 : first * geometry.blockSize;
    const end =
      (first + (group === 0 ? geometry.groupLength(0) : overhead(geometry, group))) * geometry.blockSize;
    if (device.discard(start, end - start)) continue;
    for (let at = start; at < end; at += ZEROS.length) device.write([ZEROS.subarray(0, end - at)], at);
  }
}

function writeGroups(device: Device, { superblock, geometry }: Plan, usedInFirstGroup: number): void {
  const { blockSize, descriptorSize, groupCount, inodesPerGroup } = geometry;
  const descriptors = Buffer.alloc(geometry.descriptorBlocks * blockSize);
  const lazy = superblock.has('metadata_csum');
  for (let group = 0; group < groupCount; group++) {
    const descriptor = new GroupDescriptor(
      descriptors.subarray(group * descriptorSize, (group + 1) * descriptorSize),
    );
    const usedBlocks = group === 0 ? usedInFirstGroup : overhead(geometry, group);
    const usedInodes = group === 0 ? geometry.firstInode : 0;
    descriptor.blockBitmap = geometry.groupStart(group) + geometry.headerBlocks(group);
    descriptor.inodeBitmap = descriptor.blockBitmap + 1;
    descriptor.inodeTable = descriptor.blockBitmap + 2;
    descriptor.freeBlocks = geometry.groupLength(group) - usedBlocks;
    descriptor.freeInodes = inodesPerGroup - usedInodes;
    descriptor.directories = group === 0 ? 2 : 0;
    superblock.freeBlocks += descriptor.freeBlocks;
    superblock.freeInodes += descriptor.freeInodes;
    if (lazy) {
      descriptor.flags = GROUP_FLAG.tableZeroed;
      descriptor.unusedInodes = descriptor.freeInodes;
    }
    if (lazy && group > 0 && group < groupCount - 1) {
      descriptor.flags |= GROUP_FLAG.blocksUninitialized | GROUP_FLAG.inodesUninitialized;
    } else {
      const blocks = Buffer.alloc(blockSize, 0xff);
      const inodes = Buffer.alloc(blockSize, 0xff);
      fillBits(blocks, usedBlocks, geometry.groupLength(group), false);
      fillBits(inodes, usedInodes, inodesPerGroup, false);
      descriptor.sealBitmap('block', blocks, geometry);
      descriptor.sealBitmap('inode', inodes, geometry);
      device.write([blocks, inodes], descriptor.blockBitmap * blockSize);
    }
    descriptor.seal(group, superblock, geometry);
  }
  for (let group = groupCount - 1; group >= 0; group--) {
    if (!geometry.hasSuperblock(group)) continue;
    const location = geometry.superblockLocation(group);
    superblock.group = Math.min(group, 0xffff);
    superblock.seal();
    device.write([descriptors], (location + 1) * blockSize);
    if (group === 0) device.flush();
    device.write([superblock.bytes], group === 0 ? SUPERBLOCK_OFFSET : location * blockSize);
  }
  device.flush();
}
