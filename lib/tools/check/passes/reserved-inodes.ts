/** The inodes before the first ordinary one, other than the root and the files that the superblock names. */
import {
  BAD_BLOCKS_INODE,
  BOOT_LOADER_INODE,
  GROUP_QUOTA_INODE,
  USER_QUOTA_INODE,
} from '../../../layout/idle-fields.js';
import { DIRECT_POINTERS, readPointer, writePointer } from '../../../layout/inodes/indirect.js';
import { INODE_FLAG, Inode, JOURNAL_INODE, SECTOR_SIZE, RESIZE_INODE } from '../../../layout/inodes/inode.js';
import { describeReserve, formatResizeInode } from '../../../layout/inodes/resize-inode.js';
import { isZero } from '../../../layout/struct.js';
import type { Report } from '../findings.js';
import {
  examineInode,
  hasIdleFlags,
  hasOrphanLink,
  largestSize,
  type Examination,
} from '../readers/inode.js';
import { FileMap, readPointers } from '../readers/map.js';
import type { Space } from '../space.js';
import type { Subject } from '../subject.js';

const DOUBLY_INDIRECT = DIRECT_POINTERS + 1;
const FEATURE_FILES = [USER_QUOTA_INODE, GROUP_QUOTA_INODE, RESIZE_INODE, JOURNAL_INODE];

export const isResizeInode = (subject: Subject, number: number): boolean =>
  number === RESIZE_INODE && subject.has('resize_inode');

export function examineReservedInode(subject: Subject, inode: Inode, report: Report): Examination {
  if (isResizeInode(subject, inode.number)) return { map: examineResizeInode(subject, inode, report) };
  if (inode.number === BOOT_LOADER_INODE && inode.isFile) return examineInode(subject, inode, report);
  const isIdle =
    isSealed(subject, inode) &&
    inode.attributeBlock === 0 &&
    hasIdleFlags(inode) &&
    !hasOrphanLink(subject, inode);
  if (inode.number === BAD_BLOCKS_INODE) {
    const map = readPointers(subject, inode.blockArea, (block) => mayBeBad(subject, block));
    if (map.fault) report('block map', map.fault, 'the list of bad blocks rebuilt from its sound parts');
    const isUnowned = inode.mode + inode.linkCount + inode.uid + inode.gid === 0;
    if (isIdle && isUnowned && !inode.hasFlag(INODE_FLAG.extents)) return { map };
    report('inode', 'the inode of the bad blocks is damaged', 'reset, with the list kept');
    const { sectors, size } = inode;
    const blockArea = Buffer.from(inode.blockArea);
    inode.bytes.fill(0);
    Object.assign(inode, { sectors, size, blockArea });
    return { map };
  }
  if (!isIdle || !holdsNothing(subject, inode)) {
    report('inode', 'it is reserved, but not blank', 'erased');
    inode.bytes.fill(0);
  }
  return {};
}

/** Unlike `intact`, this takes any size of the extra fields: nobody reads those of a reserved inode. */
function isSealed({ geometry }: Subject, { number, bytes }: Inode): boolean {
  const sealed = new Inode(number, Buffer.from(bytes), geometry.checksumSeed);
  sealed.seal();
  return isZero(bytes) || sealed.bytes.equals(bytes);
}

/** Without a mode the other fields mean nothing. A file whose feature is off may stay, if it is empty. */
function holdsNothing(subject: Subject, inode: Inode): boolean {
  const { number, size } = inode;
  if (inode.sectors > 0 || size > largestSize(subject, inode)) return false;
  const isEmpty = isZero(inode.blockArea) && !inode.hasFlag(INODE_FLAG.extents);
  if (!FEATURE_FILES.includes(number)) return inode.mode === 0;
  if (number === RESIZE_INODE) return isEmpty && (inode.mode === 0 || inode.isFile);
  const isUnused = inode.linkCount === 0 && readPointer(inode.blockArea, 0) === 0;
  return isUnused && (inode.mode === 0 || (inode.isFile && isEmpty));
}

/** The volume can do without a backup, and so mkfs leaves one on a bad block. */
function mayBeBad(subject: Subject, block: number): boolean {
  if (!subject.isInside(block, 1)) return false;
  const { geometry } = subject;
  const group = geometry.groupOfBlock(block);
  return (
    subject.isData(block) || (group > 0 && block < geometry.groupStart(group) + geometry.headerBlocks(group))
  );
}

/** All of the resize inode follows from the geometry, but for the place of its doubly indirect block, `top`. */
function resizeModel({ geometry, superblock, blockSize }: Subject, top: number) {
  const { blocks, count, lastBlock } = describeReserve(geometry, superblock.reservedDescriptorBlocks, top);
  return { blocks, count, leastSize: lastBlock * blockSize, sectors: (count * blockSize) / SECTOR_SIZE };
}

function examineResizeInode(subject: Subject, inode: Inode, report: Report): FileMap {
  const map = new FileMap();
  const otherPointers = Buffer.from(inode.blockArea);
  const top = readPointer(otherPointers, DOUBLY_INDIRECT);
  writePointer(otherPointers, DOUBLY_INDIRECT, 0);
  const { blocks, leastSize, sectors } = resizeModel(subject, top);
  let isSound = inode.isFile && inode.linkCount > 0 && inode.attributeBlock === 0;
  isSound &&= hasIdleFlags(inode) && !inode.hasFlag(INODE_FLAG.extents | INODE_FLAG.hugeFile);
  isSound &&= isZero(otherPointers) && subject.isData(top);
  isSound &&= inode.size >= leastSize && inode.size <= largestSize(subject, inode);
  isSound &&= inode.sectors === sectors || subject.has('bigalloc');
  isSound &&= [...blocks].every(([block, data]) => data.equals(subject.draft.read(block)));
  isSound &&= isSealed(subject, inode) && !hasOrphanLink(subject, inode);
  if (isSound) {
    map.nodes.push(top);
  } else {
    map.fault = 'the resize inode is damaged';
    report('inode', map.fault, 'made anew');
    inode.bytes.fill(0);
  }
  return map;
}

export function rebuildResizeInode(space: Space, inode: Inode): void {
  const { subject } = space;
  const top = space.take();
  const { blocks, count } = resizeModel(subject, top);
  for (const [block, data] of blocks) subject.draft.write(block, data);
  formatResizeInode(inode, subject.blockSize, top, count, subject.now);
  subject.superblock.enable('large_file');
}
