/** Keeps the backups fit for a rescue. It runs last: only a sound volume may be copied over them. */
import { backupContents } from '../../../core/growth/backups.js';
import type { Device } from '../../../device/device.js';
import { BAD_BLOCKS_INODE } from '../../../layout/idle-fields.js';
import { STATE, SUPERBLOCK_MAGIC } from '../../../layout/superblock.js';
import { backupsDisagree } from '../descriptors.js';
import { examineReservedInode } from './reserved-inodes.js';
import type { Subject } from '../subject.js';
import { describeAlike, obstacle, superblockAt } from '../superblock.js';

/**
 * What would spoil a rescue, if anything. Drivers turn features on in the primary alone, so lesser
 * differences count only after a repair, which may have caused them.
 */
export function flawOfBackups(device: Device, subject: Subject, wasRepaired: boolean): string | undefined {
  const { superblock, geometry, blockSize } = subject;
  const onBadBlocks = groupsOnBadBlocks(subject);
  for (const group of geometry.backupGroups().filter((group) => !onBadBlocks.has(group))) {
    const backup = superblockAt(device, geometry.groupStart(group) * blockSize);
    const name = `the backup superblock in group ${group}`;
    if (backup.magic !== SUPERBLOCK_MAGIC || !backup.intact) return `${name} is unusable`;
    if (backup.state & STATE.clean) return `${name} says "clean", so e2fsck would restore it unchecked`;
    const isCurrent =
      backup.blockCount === superblock.blockCount &&
      (!wasRepaired || (!obstacle(backup, device) && describeAlike(backup, superblock)));
    if (!isCurrent) return `${name} is out of date`;
  }
  return wasRepaired && backupsDisagree(subject) ? 'the backup descriptors are out of date' : undefined;
}

export function rewriteBackups(device: Device, subject: Subject): void {
  const { superblock, geometry, blockSize } = subject;
  const onBadBlocks = groupsOnBadBlocks(subject);
  for (const [group, parts] of backupContents(device, superblock, geometry)) {
    if (!onBadBlocks.has(group)) device.write(parts, geometry.groupStart(group) * blockSize);
  }
  device.flush();
}

function groupsOnBadBlocks(subject: Subject): Set<number> {
  const { map } = examineReservedInode(subject, subject.inode(BAD_BLOCKS_INODE), () => {});
  const runs = (map?.extents ?? []).filter(({ physical, length }) => !subject.isData(physical, length));
  return new Set(runs.map(({ physical, length }) => subject.geometry.groupOfBlock(physical + length - 1)));
}
