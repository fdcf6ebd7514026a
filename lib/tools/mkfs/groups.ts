/** Writes a new volume's bitmaps, descriptors and superblocks. The primary superblock comes last. */
import { backupSuperblock } from '../../core/growth/backups.js';
import type { Device } from '../../device/device.js';
import { fillBits } from '../../layout/bitmap.js';
import { type BitmapKind, GROUP_FLAG } from '../../layout/group-descriptor.js';
import { SUPERBLOCK_OFFSET } from '../../layout/superblock.js';
import { lastInode } from './contents.js';
import type { Plan } from './plan.js';
import type { Space } from './space.js';

const FIRST_DIRECTORIES = 2;

/** With checksums, the bitmaps and tables of a group that nothing uses yet need not be written. */
export const isLazy = ({ superblock }: Plan): boolean =>
  superblock.has('metadata_csum') || superblock.has('uninit_bg');

/** `zeroed` says that all inode tables read as zeros, which spares the kernel from clearing them. */
export function writeGroups(device: Device, plan: Plan, space: Space, zeroed: boolean): void {
  const { superblock, geometry } = plan;
  const { blockSize, groupCount, inodesPerGroup } = geometry;
  const lazy = isLazy(plan);
  const bitmap = Buffer.alloc(blockSize);
  for (let group = 0; group < groupCount; group++) {
    const descriptor = space.descriptor(group);
    const initialize = (kind: BitmapKind, used: number, length: number, isUntouched: boolean): void => {
      if (lazy && isUntouched) {
        descriptor.flags |= GROUP_FLAG[`${kind}sUninitialized`];
        return;
      }
      fillBits(bitmap.fill(0xff), used, length, false);
      descriptor.sealBitmap(kind, bitmap, geometry);
      device.write([bitmap], descriptor[`${kind}Bitmap`] * blockSize);
    };
    const usedBlocks = space.used[group];
    const usedInodes = group === 0 ? lastInode(plan) : 0;
    // The last group's block bitmap must exist, to mark off what lies past the end.
    const isBare = usedBlocks === geometry.headerBlocks(group) && group < groupCount - 1;
    initialize('block', usedBlocks, geometry.groupLength(group), isBare);
    initialize('inode', usedInodes, inodesPerGroup, group > 0);
    descriptor.freeBlocks = space.freeIn(group);
    descriptor.freeInodes = inodesPerGroup - usedInodes;
    descriptor.directories = group === 0 ? FIRST_DIRECTORIES : 0;
    if (lazy) descriptor.unusedInodes = descriptor.freeInodes;
    if (lazy && zeroed) descriptor.flags |= GROUP_FLAG.tableZeroed;
    descriptor.seal(group, superblock, geometry);
    superblock.freeBlocks += descriptor.freeBlocks;
    superblock.freeInodes += descriptor.freeInodes;
  }
  for (let group = groupCount - 1; group >= 0; group--) writeHeader(device, plan, space, group);
  device.flush();
}

function writeHeader(device: Device, { superblock, geometry }: Plan, space: Space, group: number): void {
  const { blockSize } = geometry;
  const location = geometry.superblockLocation(group);
  const superblocks = Number(geometry.hasSuperblock(group));
  const descriptorBlocks = geometry.headerBlocks(group) - superblocks;
  if (descriptorBlocks > 0) {
    const first = superblock.has('meta_bg') ? Math.floor(group / geometry.descriptorsPerBlock) : 0;
    const copy = space.descriptors.subarray(first * blockSize, (first + descriptorBlocks) * blockSize);
    device.write([copy], (location + superblocks) * blockSize);
  }
  if (superblocks === 0) return;
  if (group > 0) return device.write([backupSuperblock(superblock, group).bytes], location * blockSize);
  superblock.seal();
  device.flush();
  device.write([superblock.bytes], SUPERBLOCK_OFFSET);
}
