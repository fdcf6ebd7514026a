/** The spare copies of the superblock and the descriptors. Only a repair reads them. */
import type { Geometry } from '../layout/geometry.js';
import { STATE, Superblock } from '../layout/superblock.js';
import type { Volume } from './volume.js';

const LARGEST_GROUP_NUMBER = 0xffff;

export function backupGroups(geometry: Geometry): number[] {
  const groups = Array.from({ length: geometry.groupCount - 1 }, (_, index) => index + 1);
  return groups.filter((group) => geometry.hasSuperblock(group));
}

/** Follows a write-back, since it copies from the disk. */
export function refreshBackups(volume: Volume): void {
  const { geometry, committer, blockSize } = volume;
  const { leadingDescriptorBlocks: leading, descriptorsPerBlock } = geometry;
  const read = (index: number, count: number): Buffer => {
    const blocks = Buffer.allocUnsafe(count * blockSize);
    volume.device.read(blocks, geometry.descriptorLocation(index) * blockSize);
    return blocks;
  };
  const leadingBlocks = read(0, leading);
  const copy = new Superblock(Buffer.from(volume.superblock.bytes));
  copy.enable('needs_recovery', false);
  copy.state &= ~STATE.clean;
  copy.lastOrphan = 0;
  for (let group = 1; group < geometry.groupCount; group++) {
    if (geometry.headerBlocks(group) === 0) continue;
    const parts: Buffer[] = [];
    if (geometry.hasSuperblock(group)) {
      copy.group = Math.min(group, LARGEST_GROUP_NUMBER);
      copy.seal();
      parts.push(Buffer.concat([copy.bytes], blockSize));
    }
    const index = Math.floor(group / descriptorsPerBlock);
    if (index < leading) parts.push(leadingBlocks);
    else if (geometry.headerBlocks(group) > parts.length && group % descriptorsPerBlock > 0) {
      parts.push(read(index, 1));
    }
    if (parts.length > 0) committer.writeData(parts, geometry.groupStart(group) * blockSize);
  }
  volume.sync();
}
