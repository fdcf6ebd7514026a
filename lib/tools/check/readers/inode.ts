/**
 * All that can be said of an inode by itself. Examining mends the given copy and writes nothing, so
 * the scan can do it on any thread to find suspects, and the inode pass again to repair them.
 */
import type { Feature } from '../../../layout/features.js';
import { TARGET_PREFIX } from '../../../layout/inodes/encryption.js';
import { EXTENT_LIMIT } from '../../../layout/inodes/extent.js';
import { AFS_INODES, FOREIGN_INODE_FLAG, IdleInodeFields } from '../../../layout/idle-fields.js';
import { DIRECT_POINTERS, POINTER_SIZE } from '../../../layout/inodes/indirect.js';
import {
  BASE_INODE_SIZE,
  EXTRA_INODE_SIZE,
  FILE_TYPE,
  FILE_TYPE_MASK,
  INODE_FLAG,
  type Inode,
  FILE_TYPES,
} from '../../../layout/inodes/inode.js';
import { inlineValue } from '../../../layout/inodes/xattr.js';
import { isZero } from '../../../layout/struct.js';
import { UTF8_12_1 } from '../../../layout/superblock.js';
import { examineAttributeBlock, examineInodeAttributes, setInlineValue } from './attributes.js';
import { examineEncryption } from './encryption.js';
import type { Report } from '../findings.js';
import { FileMap, readMap, sectorsFor } from './map.js';
import type { Subject } from '../subject.js';

export interface Examination {
  /** Absent where the block area holds no map. One with a fault is to be written anew. */
  map?: FileMap;
  /** New contents for the attribute block. */
  attributes?: Buffer;
  /** Whether an attribute's value lies in another inode. */
  ownsValues?: boolean;
  /** The features that the inode shows to be in use, and the superblock lacks. */
  needs?: Feature[];
}

const LARGE_FILE = 2 ** 31;
const { afs, verity } = FOREIGN_INODE_FLAG;
const { attributeValue, encrypted, casefolded } = INODE_FLAG;
const LOCKS = INODE_FLAG.immutable | INODE_FLAG.appendOnly;

/** Whether no checker acts on the flags of an inode that holds no file. */
export const hasIdleFlags = ({ flags }: Inode): boolean =>
  (flags & (encrypted | afs | attributeValue | casefolded | INODE_FLAG.inlineData | INODE_FLAG.index)) === 0;

export const hasValidType = (inode: Inode): boolean => FILE_TYPES.includes(inode.type);

export function setType(inode: Inode, type: number): void {
  inode.mode = (inode.mode & ~FILE_TYPE_MASK) | type;
}

export function examineInode(subject: Subject, inode: Inode, report: Report): Examination {
  const result: Examination = {};
  examineFields(subject, inode, report);
  if (!hasValidType(inode)) {
    report('inode', `its mode ${inode.mode.toString(8)} names no type of file`, 'made a regular file');
    setType(inode, FILE_TYPE.file);
  }
  examineInodeAttributes(inode, report, result);
  examineInlineFlag(subject, inode, report);
  examineEncryption(subject, inode, report);
  if (inode.isSymlink) examineSymlink(subject, inode, report);
  examineFlags(subject, inode, report);
  const map = (result.map = inode.hasBlockMap ? readMap(subject, inode) : undefined);
  if (map?.fault) report('block map', map.fault, 'the map rebuilt from its sound parts');
  if (inode.attributeBlock !== 0) result.attributes = examineAttributeBlock(subject, inode, report, result);
  if (!inode.isDirectory) examineSize(subject, inode, map, report);

  const sectors = sectorsFor(subject, inode, map?.blockCount ?? 0);
  if (inode.sectors !== sectors && !subject.has('bigalloc')) {
    const isHarmless = inode.isSymlink && inode.hasFlag(INODE_FLAG.inlineData);
    if (!map?.fault) report('inode', `it counts ${inode.sectors} sectors`, `set to ${sectors}`, isHarmless);
    inode.sectors = sectors;
  }
  const need = (feature: Feature): void => {
    if (subject.has(feature)) return;
    report('superblock', `it uses ${feature}, which the superblock lacks`, `${feature} turned on`);
    (result.needs ??= []).push(feature);
  };
  if (inode.hasFlag(INODE_FLAG.extents) && !map?.fault) need('extent');
  if (inode.hasFlag(INODE_FLAG.inlineData)) need('inline_data');
  if (inode.hasFlag(encrypted)) need('encrypt');
  if (inode.hasFlag(casefolded)) need('casefold');
  if (inode.attributeBlock !== 0) need('ext_attr');
  if (inode.isFile && inode.size >= LARGE_FILE) need('large_file');
  return result;
}

function examineFields(subject: Subject, inode: Inode, report: Report): void {
  const room = inode.bytes.length - BASE_INODE_SIZE;
  if (room > 0 && (inode.extraSize > room || inode.extraSize % 4 !== 0)) {
    report('inode', `its extra fields cannot take ${inode.extraSize} bytes`, `set to ${EXTRA_INODE_SIZE}`);
    inode.extraSize = EXTRA_INODE_SIZE;
  } else if (!inode.intact) {
    report('inode', 'it fails its checksum', 'checked field by field and resealed');
  }
  if (inode.deletionTime !== 0 && !subject.orphans.has(inode.number)) {
    report('inode', 'it is in use, but has a time of deletion', 'cleared');
    inode.deletionTime = 0;
  }
  const idle = new IdleInodeFields(inode.bytes);
  if (idle.fragmentAddress !== 0) {
    report('inode', 'it has a fragment address', 'cleared');
    idle.fragmentAddress = 0;
  }
}

function examineFlags(subject: Subject, inode: Inode, report: Report): void {
  let impossible = 0;
  if (!inode.isFile || !subject.has('ea_inode')) impossible |= attributeValue;
  if (!inode.isDirectory || subject.superblock.encoding !== UTF8_12_1) impossible |= casefolded;
  if (!(subject.superblock.compatible & AFS_INODES)) impossible |= afs;
  if (inode.isFile && !subject.has('verity')) impossible |= verity;
  if (!inode.isDirectory || !inode.hasBlockMap || !subject.has('dir_index')) impossible |= INODE_FLAG.index;
  if (!inode.hasBlockMap) impossible |= INODE_FLAG.extents;
  if (!inode.isFile && !inode.isDirectory) impossible |= LOCKS;
  const wrong = inode.flags & impossible;
  if (wrong === 0) return;
  const isHarmless = (wrong & ~LOCKS) === 0 && !inode.isSymlink;
  report('inode', `it cannot have the flags 0x${wrong.toString(16)}`, 'cleared', isHarmless);
  inode.flags = (inode.flags ^ wrong) >>> 0;
}

function examineInlineFlag(subject: Subject, inode: Inode, report: Report): void {
  const flagged = inode.hasFlag(INODE_FLAG.inlineData);
  if (!flagged && !subject.has('inline_data')) return;
  const canHoldData = inode.isFile || inode.isDirectory || inode.isSymlink;
  const hasValue = inlineValue(inode) !== undefined;
  if (flagged === hasValue && (canHoldData || !flagged)) return;
  const ownsNoBlocks = inode.sectors === sectorsFor(subject, inode, 0);
  const mayBeInline = canHoldData && ownsNoBlocks && inode.size > 0 && !inode.hasFlag(INODE_FLAG.extents);
  // A stray attribute means nothing where the block area makes sense without it.
  const standsAlone = inode.isSymlink ? !inode.hasBlockMap : inode.isFile && isZero(inode.blockArea);
  if (!flagged && (!mayBeInline || standsAlone)) return;
  const isInline =
    mayBeInline && (hasValue || (subject.has('inline_data') && setInlineValue(inode, Buffer.alloc(0))));
  report('inode', 'its flags and attributes disagree on whether its data is inline', 'corrected');
  inode.flags = ((inode.flags & ~INODE_FLAG.inlineData) | (isInline ? INODE_FLAG.inlineData : 0)) >>> 0;
  if (!isInline && hasValue) setInlineValue(inode, undefined);
}

/** The bytes that hold a symlink's target, wherever they are. */
function targetHolder(subject: Subject, inode: Inode): { holder: Buffer; least: number; most: number } {
  const area = inode.blockArea;
  if (inode.hasFlag(INODE_FLAG.inlineData)) {
    const holder = Buffer.concat([area, inlineValue(inode) ?? Buffer.alloc(0)]);
    return { holder, least: holder.length, most: holder.length };
  }
  const ownsBlocks = inode.sectors > sectorsFor(subject, inode, 0);
  const map = inode.hasBlockMap || ownsBlocks ? readMap(subject, inode) : undefined;
  if (map?.blockCount === 1 && map.end === 1) {
    return {
      holder: subject.draft.read(map.extents[0].physical),
      least: area.length,
      most: subject.blockSize - 1,
    };
  }
  return { holder: area, least: 1, most: inode.hasBlockMap && ownsBlocks ? 0 : area.length - 1 };
}

function examineSymlink(subject: Subject, inode: Inode, report: Report): void {
  const { holder, least, most } = targetHolder(subject, inode);
  const end = inode.hasFlag(encrypted) ? TARGET_PREFIX + holder.readUInt16LE(0) : holder.indexOf(0);
  const length = end < 0 ? holder.length : end;
  const fits = (size: number) => size >= least && size <= most;
  if (fits(length) && length === inode.size) return;
  const problem = `it is a symlink of ${inode.size} bytes with a target of ${length}`;
  if (inode.hasFlag(INODE_FLAG.inlineData) && fits(inode.size)) {
    report('inode', problem, undefined, true);
  } else if (fits(length)) {
    report('inode', problem, `the size set to ${length}`);
    inode.size = length;
  } else {
    report('inode', problem, 'made a regular file');
    if (!inode.hasBlockMap && !inode.hasFlag(INODE_FLAG.inlineData) && inode.sectors === 0)
      inode.blockArea.fill(0);
    setType(inode, FILE_TYPE.file);
  }
}

/** A directory's size is the business of its reader. */
function examineSize(subject: Subject, inode: Inode, map: FileMap | undefined, report: Report): void {
  const { blockSize } = subject;
  const { size } = inode;
  let mended = size;
  if (inode.isSymlink) return;
  if (!inode.isFile) {
    mended = 0;
  } else if (!map) {
    // What lies past the inline data is a hole.
    if (size > largestSize(subject, inode))
      mended = inode.blockArea.length + (inlineValue(inode)?.length ?? 0);
  } else {
    // Unwritten blocks may lie past the end. So may a verity file's hashes, and an orphan's last blocks.
    const last = map.extents.findLast(({ unwritten }) => !unwritten);
    const end = last ? last.logical + last.length : 0;
    const isShort =
      size < (end - 1) * blockSize && !inode.hasFlag(verity) && !subject.orphans.has(inode.number);
    if (isShort || size > largestSize(subject, inode))
      mended = Math.min(end * blockSize, largestSize(subject, inode));
  }
  if (mended === size) return;
  report('inode', `its size of ${size} bytes disagrees with what it holds`, `set to ${mended}`);
  inode.size = mended;
}

export function largestSize({ blockSize }: Subject, inode: Inode): number {
  if (inode.hasFlag(INODE_FLAG.extents)) return (EXTENT_LIMIT + 1) * blockSize - 1;
  const fanOut = blockSize / POINTER_SIZE;
  const mapped = (DIRECT_POINTERS + fanOut * (1 + fanOut * (1 + fanOut))) * blockSize;
  return Math.min(mapped, Number.MAX_SAFE_INTEGER);
}

/** With a clock that was never set, times of deletion are as small as inode numbers. */
export function hasOrphanLink({ geometry, superblock }: Subject, { deletionTime }: Inode): boolean {
  const { inodeCount } = geometry;
  return deletionTime > 0 && deletionTime < inodeCount && superblock.writeTime >= inodeCount;
}

/** A free inode must not look like one that is half deleted. */
export function examineFreeInode(subject: Subject, inode: Inode, report: Report): void {
  const { mode, deletionTime } = inode;
  if (hasOrphanLink(subject, inode) || (mode !== 0 && deletionTime === 0))
    report('inode', 'it is free, but not marked as deleted', 'erased');
  else if (subject.has('metadata_csum') && !isZero(inode.bytes) && !inode.intact)
    report('inode', 'it is free, and fails its checksum', 'erased');
  else if (mode === 0 && !hasIdleFlags(inode)) report('inode', 'it is free, but has flags', 'erased');
}
