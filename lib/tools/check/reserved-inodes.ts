/** The inodes before the first ordinary one, other than the root and the files that the superblock names. */
import { BAD_BLOCKS_INODE, BOOT_LOADER_INODE, RESIZE_INODE } from '../../layout/idle-fields.js';
import { DIRECT_POINTERS, POINTER_SIZE, readPointer, writePointer } from '../../layout/indirect.js';
import { FILE_TYPE, SECTOR_SIZE, type Inode } from '../../layout/inode.js';
import { isZero } from '../../layout/struct.js';
import type { Report } from './findings.js';
import { examineFields, examineInode, type Examination } from './inode-examination.js';
import { FileMap, readPointers } from './map-reader.js';
import type { Space } from './space.js';
import type { Subject } from './subject.js';

const DOUBLY_INDIRECT = DIRECT_POINTERS + 1;

export const isResizeInode = (subject: Subject, number: number): boolean =>
  number === RESIZE_INODE && subject.has('resize_inode');

export function examineReservedInode(subject: Subject, inode: Inode, report: Report): Examination {
  if (isResizeInode(subject, inode.number)) return { map: examineResizeInode(subject, inode, report) };
  if (inode.number === BOOT_LOADER_INODE && inode.isFile) return examineInode(subject, inode, report);
  const isUnowned =
    inode.mode + inode.linkCount + inode.uid + inode.gid + inode.flags + inode.attributeBlock === 0;
  const isSealed = inode.intact || isZero(inode.bytes);
  if (inode.number === BAD_BLOCKS_INODE) {
    const map = readPointers(subject, inode.blockArea, (block) => mayBeBad(subject, block));
    if (map.fault) report('block map', map.fault, 'the list of bad blocks rebuilt from its sound parts');
    if (isUnowned && isSealed && inode.deletionTime === 0) return { map };
    report('inode', 'the inode of the bad blocks is damaged', 'reset, with the list kept');
    const { sectors, size } = inode;
    const blockArea = Buffer.from(inode.blockArea);
    inode.bytes.fill(0);
    Object.assign(inode, { sectors, size, blockArea });
    return { map };
  }
  if (
    !isUnowned ||
    !isSealed ||
    inode.size + inode.sectors + inode.deletionTime > 0 ||
    !isZero(inode.blockArea)
  ) {
    report('inode', 'it is reserved, but not blank', 'erased');
    inode.bytes.fill(0);
  }
  return {};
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

/**
 * The resize inode owns the blocks that are kept for more descriptors. They hang under its doubly
 * indirect block, `top`, and each lists its own backups. All of it follows from the geometry.
 */
function resizeModel({ geometry, superblock, blockSize }: Subject, top: number) {
  const fanOut = blockSize / POINTER_SIZE;
  const groups = Array.from({ length: geometry.groupCount - 1 }, (_, index) => index + 1);
  const backups = groups.filter((group) => geometry.hasSuperblock(group)).slice(0, fanOut);
  const topPointers = Buffer.alloc(blockSize);
  const blocks = new Map([[top, topPointers]]);
  for (let index = 0; index < superblock.reservedDescriptorBlocks; index++) {
    const position = geometry.descriptorBlocks + index;
    const block = geometry.superblockLocation(0) + 1 + position;
    const pointers = Buffer.alloc(blockSize);
    backups.forEach((group, slot) => writePointer(pointers, slot, block + group * geometry.blocksPerGroup));
    writePointer(topPointers, position % fanOut, block);
    blocks.set(block, pointers);
  }
  const count = 1 + superblock.reservedDescriptorBlocks * (1 + backups.length);
  const size = (DIRECT_POINTERS + fanOut + fanOut ** 2) * blockSize;
  return { blocks, size, sectors: (count * blockSize) / SECTOR_SIZE };
}

function examineResizeInode(subject: Subject, inode: Inode, report: Report): FileMap {
  const map = new FileMap();
  const otherPointers = Buffer.from(inode.blockArea);
  const top = readPointer(otherPointers, DOUBLY_INDIRECT);
  writePointer(otherPointers, DOUBLY_INDIRECT, 0);
  const { blocks, size, sectors } = resizeModel(subject, top);
  let isSound = inode.isFile && inode.linkCount > 0 && inode.flags + inode.attributeBlock === 0;
  isSound &&= isZero(otherPointers) && subject.isData(top) && inode.size === size;
  isSound &&= inode.sectors === sectors || subject.has('bigalloc');
  isSound &&= [...blocks].every(([block, data]) => data.equals(subject.draft.read(block)));
  examineFields(subject, inode, () => (isSound = false));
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
  const { blocks, size, sectors } = resizeModel(subject, top);
  for (const [block, data] of blocks) subject.draft.write(block, data);
  inode.reset(FILE_TYPE.file | 0o600, 0, subject.now);
  Object.assign(inode, { size, sectors, linkCount: 1 });
  writePointer(inode.blockArea, DOUBLY_INDIRECT, top);
  subject.superblock.enable('large_file');
}
