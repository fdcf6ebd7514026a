/** Repairs the inodes that the scan suspects, with what the census knows of them besides. */
import { findBit } from '../../../layout/bitmap.js';
import { BAD_BLOCKS_INODE } from '../../../layout/idle-fields.js';
import {
  BASE_INODE_SIZE,
  FILE_TYPE,
  INODE_FLAG,
  ROOT_INODE,
  type Inode,
} from '../../../layout/inodes/inode.js';
import { InlineDirectory } from '../../../layout/inodes/inline-data.js';
import type { Extent } from '../../../layout/inodes/extent.js';
import { SUSPECT, typeNumber, typeOfNumber, type Census } from '../scan/census.js';
import { holdsDirectory } from '../readers/directory.js';
import { hasValidType, setType } from '../readers/inode.js';
import { writeMap } from '../rewrite.js';
import { isResizeInode, rebuildResizeInode } from './reserved-inodes.js';
import { examine, isInUse, isReserved } from '../scan/scan.js';
import type { Space } from '../space.js';
import type { Subject } from '../subject.js';

const TIMES = ['atime', 'ctime', 'mtime', 'birthTime'] as const;
const LAST_EPOCH = 3 * 2 ** 32;

/**
 * A descriptor can hide inodes by calling them uninitialised. The slots are taken back up to the last
 * that holds a sound inode which the bitmap or a directory knows of. Returns whether any were.
 */
export function uncoverInodes(subject: Subject, census?: Census): boolean {
  const { groupCount, inodesPerGroup } = subject.geometry;
  const named = new Map<number, number[]>();
  for (const number of census?.where((number) => census.types[number] === 0 && census.names[number] > 0) ??
    []) {
    const [group, slot] = [subject.geometry.groupOfInode(number), (number - 1) % inodesPerGroup];
    if (!named.get(group)?.push(slot)) named.set(group, [slot]);
  }
  let found = false;
  for (let group = 0; group < groupCount; group++) {
    const known = subject.initializedInodes(group);
    const first = group * inodesPerGroup + 1;
    const bitmap =
      census || subject.isUninitialized('inode', group) ? undefined : subject.bitmap('inode', group);
    const slots = named.get(group) ?? [];
    for (
      let slot = known;
      bitmap && (slot = findBit(bitmap, slot, inodesPerGroup, true)) < inodesPerGroup;
      slot++
    )
      slots.push(slot);
    for (const slot of slots.filter((slot) => slot >= known).reverse()) {
      const inode = subject.inode(first + slot);
      if (inode.linkCount === 0 || !hasValidType(inode) || !inode.intact) continue;
      subject.findings.add(
        'descriptor',
        `the descriptor of group ${group} hides inodes that are in use`,
        'corrected',
      );
      subject.setInitializedInodes(group, slot + 1);
      found = true;
      break;
    }
  }
  return found;
}

export function repairInodes(space: Space): void {
  const { subject, census } = space;
  const isMisnamed = (number: number) => (census.namedAs[number] & ~(1 << census.types[number])) !== 0;
  const isDoubtful = (number: number) =>
    census.suspects[number] !== 0 || (census.types[number] !== 0 && isMisnamed(number));
  for (const number of census.where((number) => isDoubtful(number) || number === ROOT_INODE)) {
    subject.findings.attempt(() => repairInode(space, subject.inode(number)));
  }
}

function repairInode(space: Space, inode: Inode): void {
  const { subject, census } = space;
  const { number } = inode;
  const report = subject.findings.about(number);
  const [before, faultsBefore] = [subject.findings.count, subject.findings.list.length];
  const wasIntact = inode.intact;
  if (!isReserved(subject, number)) {
    const isWanted = census.names[number] > 0 || number === ROOT_INODE;
    const isAllocated = subject.isAllocated(number);
    if (
      !isInUse(subject, inode) &&
      inode.deletionTime === 0 &&
      hasValidType(inode) &&
      (isWanted || isAllocated)
    ) {
      report('link count', 'it counts no links, but was never deleted', 'kept');
      inode.linkCount = 1;
    } else if (inode.linkCount > 0 && !isWanted && !isAllocated && census.suspects[number] & SUSPECT.inode) {
      report('inode', 'it is damaged, marked free and has no name', 'erased');
      return subject.erase(number);
    }
    if (isInUse(subject, inode)) settleType(space, inode);
    if (wasIntact) inode.seal();
  }

  const examination = examine(subject, inode, report);
  if (subject.findings.count === before) return;
  if (!examination) return subject.erase(number);
  const { map, attributes, needs = [] } = examination;
  for (const feature of needs) subject.superblock.enable(feature);
  if (attributes) subject.draft.write(inode.attributeBlock, attributes);
  if (map?.fault) space.replacing({ extents: [], nodes: map.nodes }, () => remap(space, inode, map.extents));
  if (subject.findings.list.length > faultsBefore) settleTimes(inode);
  subject.store(inode);
}

/** Gives an inode a new map, of the kind that it must have. */
export function remap(space: Space, inode: Inode, extents: readonly Extent[]): void {
  if (isResizeInode(space.subject, inode.number)) return rebuildResizeInode(space, inode);
  writeMap(space, inode, extents, inode.number !== BAD_BLOCKS_INODE && space.subject.has('extent'));
}

/** Where an inode's mode and its entries disagree on its type, its contents decide. */
function settleType({ subject, census }: Space, inode: Inode): void {
  const { number } = inode;
  const named = number === ROOT_INODE ? 1 << typeNumber(FILE_TYPE.directory) : census.namedAs[number];
  const namedType = named === 0 ? 0 : typeOfNumber(31 - Math.clz32(named));
  let type = inode.type;
  if (
    inode.hasFlag(INODE_FLAG.inlineData)
      ? holdsInlineDirectory(inode, census)
      : holdsDirectory(subject, inode)
  )
    type = FILE_TYPE.directory;
  else if (named & (1 << typeNumber(type)) || census.suspects[number] === 0) return;
  else if (namedType !== 0) type = namedType;
  else if (
    inode.isDirectory ? inode.linkCount === 1 : !inode.isSymlink && inode.sectors > 0 && inode.size > 0
  )
    type = FILE_TYPE.file;
  if (type === inode.type) return;
  const name = Object.entries(FILE_TYPE).find(([, value]) => value === type)?.[0];
  subject.findings.add(
    'inode',
    `its mode ${inode.mode.toString(8)} has the wrong type`,
    `set to ${name}`,
    number,
  );
  setType(inode, type);
}

function holdsInlineDirectory(inode: Inode, { namedIn }: Census): boolean {
  return inode.linkCount > 1 && new InlineDirectory(inode, Buffer.alloc(0)).parent === namedIn[inode.number];
}

/** Old kernels stored times before 1970 as these, so in a damaged inode nobody takes them at their word. */
function settleTimes(inode: Inode): void {
  for (const field of inode.bytes.length > BASE_INODE_SIZE ? TIMES : []) {
    const { seconds, nanoseconds } = inode[field];
    if (seconds >= LAST_EPOCH - 2 ** 31 && seconds < LAST_EPOCH)
      inode[field] = { seconds: seconds - LAST_EPOCH, nanoseconds };
  }
}
