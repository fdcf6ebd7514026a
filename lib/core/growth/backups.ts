/** The spare copies of the superblock and the descriptors. Only a repair reads them. */
import type { Device } from '../../device/device.js';
import type { Geometry } from '../../layout/geometry.js';
import { STATE, Superblock } from '../../layout/superblock.js';
import type { Committing } from '../commits/committer.js';

const LARGEST_GROUP_NUMBER = 0xffff;

/**
 * A backup never says "clean". Its descriptors go stale with the first write, and e2fsck would install
 * those of a clean backup without checking them.
 */
export function backupSuperblock(primary: Superblock, group: number): Superblock {
  const copy = new Superblock(Buffer.from(primary.bytes));
  copy.enable('needs_recovery', false);
  copy.state &= ~STATE.clean;
  copy.lastOrphan = 0;
  copy.group = Math.min(group, LARGEST_GROUP_NUMBER);
  copy.seal();
  return copy;
}

/** What belongs at the start of each group that has a backup. The descriptors are read from `device`. */
export function* backupContents(
  device: Device,
  superblock: Superblock,
  geometry: Geometry,
): Generator<[group: number, parts: Buffer[]]> {
  const { leadingDescriptorBlocks: leading, descriptorsPerBlock, blockSize } = geometry;
  const read = (index: number, count: number): Buffer => {
    const blocks = Buffer.allocUnsafe(count * blockSize);
    device.read(blocks, geometry.descriptorLocation(index) * blockSize);
    return blocks;
  };
  const leadingBlocks = read(0, leading);
  for (let group = 1; group < geometry.groupCount; group++) {
    if (geometry.headerBlocks(group) === 0) continue;
    const parts: Buffer[] = [];
    if (geometry.hasSuperblock(group)) {
      parts.push(Buffer.concat([backupSuperblock(superblock, group).bytes], blockSize));
    }
    const index = Math.floor(group / descriptorsPerBlock);
    if (index < leading) parts.push(leadingBlocks);
    else if (geometry.headerBlocks(group) > parts.length && group % descriptorsPerBlock > 0) {
      parts.push(read(index, 1));
    }
    if (parts.length > 0) yield [group, parts];
  }
}

/** Follows a write-back, since it copies from the disk. */
export function refreshBackups(volume: Committing): void {
  const { device, superblock, geometry, committer, blockSize } = volume;
  for (const [group, parts] of backupContents(device, superblock, geometry)) {
    committer.writeData(parts, geometry.groupStart(group) * blockSize);
  }
  volume.sync();
}
