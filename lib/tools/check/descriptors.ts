/**
 * Loads the group descriptors, and marks the blocks that they and their tables take. Of a backup only
 * the three locations count: its counts and flags are as old as the volume.
 */
import { CorruptionError } from '../../errors.js';
import { GROUP_FLAG, GroupDescriptor } from '../../layout/group-descriptor.js';
import { ROOT_INODE } from '../../layout/inodes/inode.js';
import { holdsDirectory } from './readers/directory.js';
import type { Subject } from './subject.js';

const PLACES = {
  inodeTable: 'inode table',
  blockBitmap: 'block bitmap',
  inodeBitmap: 'inode bitmap',
} as const;
type Place = keyof typeof PLACES;
const FIELDS = Object.keys(PLACES) as Place[];

/** Where the first backup of the `index`th block of descriptors is, if there is one. */
function backupLocation({ geometry, superblock }: Subject, index: number): number | undefined {
  if (superblock.has('meta_bg') && index >= superblock.firstMetaGroup) {
    const group = index * geometry.descriptorsPerBlock + 1;
    if (group >= geometry.groupCount) return undefined;
    return geometry.groupStart(group) + Number(geometry.hasSuperblock(group));
  }
  for (let group = 1; group < geometry.groupCount; group++) {
    if (geometry.hasSuperblock(group)) return geometry.groupStart(group) + 1 + index;
  }
  return undefined;
}

function readBackups(subject: Subject): (group: number) => GroupDescriptor | undefined {
  const { descriptorBlocks, descriptorsPerBlock } = subject.geometry;
  const blocks = Array.from({ length: descriptorBlocks }, (_, index) => {
    const location = backupLocation(subject, index);
    return location && subject.isInside(location, 1) ? subject.draft.read(location) : undefined;
  });
  return (group) => {
    const data = blocks[Math.floor(group / descriptorsPerBlock)];
    const backup = data && GroupDescriptor.within(data, group % descriptorsPerBlock, subject.geometry);
    return backup && isIntact(subject, backup, group) ? backup : undefined;
  };
}

function isIntact({ superblock, geometry }: Subject, descriptor: GroupDescriptor, group: number): boolean {
  return (
    descriptor.checksum === (descriptor.computeChecksum(group, superblock, geometry) ?? descriptor.checksum)
  );
}

/** Whether the backups put anything elsewhere than the descriptors that were loaded. */
export function backupsDisagree(subject: Subject): boolean {
  const backupOf = readBackups(subject);
  for (let group = 0; group < subject.geometry.groupCount; group++) {
    const backup = backupOf(group);
    if (backup && FIELDS.some((field) => backup[field] !== subject.descriptor(group)[field])) return true;
  }
  return false;
}

/** Marks the blocks, unless they cannot be the group's. */
function occupy(subject: Subject, group: number, field: Place, start: number): boolean {
  const { geometry } = subject;
  const length = field === 'inodeTable' ? geometry.inodeTableBlocks : 1;
  const isAtHome = [start, start + length - 1].every((block) => geometry.groupOfBlock(block) === group);
  if (!subject.isData(start, length) || !(isAtHome || subject.has('flex_bg'))) return false;
  subject.metadata.add(start, length);
  subject.descriptor(group)[field] = start;
  return true;
}

/** A bitmap that has no place. Only the full count of blocks can tell where there is room for it. */
export interface HomelessBitmap {
  readonly group: number;
  readonly field: Place;
}

export function loadDescriptors(subject: Subject, preferBackups: boolean): HomelessBitmap[] {
  const { geometry, blockSize, findings } = subject;
  const groups = Array.from({ length: geometry.groupCount }, (_, group) => group);
  for (let index = 0; index < geometry.descriptorBlocks; index++) {
    const location = geometry.descriptorLocation(index);
    if (!subject.isInside(location, 1)) throw new CorruptionError('the volume ends before its descriptors');
    subject.draft.read(location).copy(subject.descriptors, index * blockSize);
  }
  for (const group of groups) {
    const start = geometry.groupStart(group);
    const end = geometry.superblockLocation(group) + geometry.headerBlocks(group);
    subject.metadata.add(start, Math.min(end, geometry.blockCount) - start);
  }

  // Locations that a checksum or the backup confirms get their blocks before the doubtful ones.
  const backupOf = readBackups(subject);
  const doubtful: { group: number; field: Place; intact: boolean }[] = [];
  for (const group of groups) {
    const descriptor = subject.descriptor(group);
    const intact = isIntact(subject, descriptor, group);
    if (!intact) findings.add('descriptor', `the descriptor of group ${group} fails its checksum`, 'rebuilt');
    checkLazyFields(subject, group, intact);
    const backup = backupOf(group);
    for (const field of FIELDS) {
      const isConfirmed = descriptor[field] === backup?.[field];
      if (!isConfirmed || !occupy(subject, group, field, descriptor[field]))
        doubtful.push({ group, field, intact });
    }
  }

  if (subject.has('mmp')) subject.metadata.add(subject.superblock.mountProtectionBlock);
  const homeless: HomelessBitmap[] = [];
  for (const { group, field, intact } of doubtful) {
    const stored = subject.descriptor(group)[field];
    const backup = backupOf(group)?.[field] ?? 0;
    const choices = intact && !preferBackups ? [stored, backup] : [backup, stored];
    const chosen = choices.find((start) => occupy(subject, group, field, start));
    if (chosen === stored) continue;
    const problem = `the descriptor of group ${group} puts its ${PLACES[field]} at block ${stored}`;
    if (chosen !== undefined) {
      findings.add('descriptor', problem, `block ${chosen} taken from the backup`);
    } else if (field !== 'inodeTable') {
      findings.add('descriptor', problem, 'a new one made');
      subject.descriptor(group)[field] = 0;
      homeless.push({ group, field });
    } else if (group === 0 && findFirstTable(subject)) {
      findings.add('descriptor', problem, `found at block ${subject.descriptor(0).inodeTable}`);
    } else {
      throw new CorruptionError(`${problem}, and no backup says where it is`);
    }
  }
  return homeless;
}

/** A volume of one group has no backups. Its table is known by the root directory, which is in it. */
function findFirstTable(subject: Subject): boolean {
  const { geometry } = subject;
  for (let block = geometry.groupStart(0); block < geometry.groupStart(1); block++) {
    if (!subject.isData(block, geometry.inodeTableBlocks)) continue;
    subject.descriptor(0).inodeTable = block;
    const root = subject.inode(ROOT_INODE);
    if (root.isDirectory && holdsDirectory(subject, root)) return occupy(subject, 0, 'inodeTable', block);
  }
  return false;
}

function checkLazyFields(subject: Subject, group: number, intact: boolean): void {
  const { inodesPerGroup, groupCount } = subject.geometry;
  const descriptor = subject.descriptor(group);
  const before = Buffer.from(descriptor.bytes);
  if (!subject.lazy) {
    descriptor.flags &= ~(GROUP_FLAG.inodesUninitialized | GROUP_FLAG.blocksUninitialized);
    descriptor.unusedInodes = 0;
  } else {
    // The last group's bitmap must exist, to mark off what lies past the end.
    if (group === groupCount - 1) descriptor.flags &= ~GROUP_FLAG.blocksUninitialized;
    // The inode pass takes back every slot that proves to be in use.
    if (!intact || descriptor.unusedInodes > inodesPerGroup) descriptor.unusedInodes = inodesPerGroup;
    const reserved = Math.min(subject.geometry.firstInode - 1 - group * inodesPerGroup, inodesPerGroup);
    if (subject.initializedInodes(group) < reserved) subject.setInitializedInodes(group, reserved);
  }
  if (!intact || before.equals(descriptor.bytes)) return;
  const problem = `the descriptor of group ${group} is wrong about what is initialised`;
  // Without the feature, nobody reads these fields.
  subject.findings.about()('descriptor', problem, 'corrected', !subject.lazy);
}

export function storeDescriptors(subject: Subject): void {
  const { geometry, blockSize, draft } = subject;
  for (let group = 0; group < geometry.groupCount; group++) {
    subject.descriptor(group).seal(group, subject.superblock, geometry);
  }
  for (let index = 0; index < geometry.descriptorBlocks; index++) {
    const data = Buffer.from(subject.descriptors.subarray(index * blockSize, (index + 1) * blockSize));
    const location = geometry.descriptorLocation(index);
    if (!data.equals(draft.read(location))) draft.write(location, data);
  }
}
