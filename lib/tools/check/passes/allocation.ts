/** Compares the bitmaps, and the counts of what is free, with the census. */
import { fillBits, findBit, testBit } from '../../../layout/bitmap.js';
import { GROUP_FLAG, type BitmapKind } from '../../../layout/group-descriptor.js';
import { FILE_TYPE } from '../../../layout/inodes/inode.js';
import { typeNumber, type Census } from '../scan/census.js';
import { counted } from '../findings.js';
import type { Subject } from '../subject.js';

const DIRECTORY = typeNumber(FILE_TYPE.directory);
const COUNTS = { freeBlocks: 'free blocks', freeInodes: 'free inodes', directories: 'directories' } as const;

/** `totalsAreKept` is false for a volume that was in use: drivers write the totals only when they close it. */
export function checkAllocation(subject: Subject, census: Census, totalsAreKept: boolean): void {
  const { geometry, superblock, findings } = subject;
  const totals = { freeBlocks: 0, freeInodes: 0 };
  for (let group = 0; group < geometry.groupCount; group++) {
    const descriptor = subject.descriptor(group);
    // The bitmaps of bigalloc count clusters, which the census does not.
    const freeBlocks = subject.has('bigalloc') ? descriptor.freeBlocks : checkBlocks(subject, census, group);
    const counts = { freeBlocks, ...checkInodes(subject, census, group) };
    for (const field of Object.keys(COUNTS) as (keyof typeof COUNTS)[]) {
      if (descriptor[field] === counts[field]) continue;
      findings.add(
        'allocation',
        `group ${group} counts ${descriptor[field]} ${COUNTS[field]}`,
        `set to ${counts[field]}`,
      );
      descriptor[field] = counts[field];
    }
    totals.freeBlocks += counts.freeBlocks;
    totals.freeInodes += counts.freeInodes;
  }
  if (subject.has('bigalloc')) totals.freeBlocks = superblock.freeBlocks;
  for (const field of ['freeBlocks', 'freeInodes'] as const) {
    const stored = superblock[field] % (subject.has('64bit') ? Infinity : 2 ** 32);
    if (stored !== totals[field] && totalsAreKept) {
      // Drivers add up the groups' counts instead.
      const problem = `the superblock counts ${stored} ${COUNTS[field]}`;
      findings.about()('allocation', problem, `set to ${totals[field]}`, true);
    }
    superblock[field] = totals[field];
  }
}

function countClear(bitmap: Buffer, end: number): number {
  let count = 0;
  for (let bit = findBit(bitmap, 0, end, false); bit < end; bit = findBit(bitmap, bit, end, false)) {
    const runEnd = findBit(bitmap, bit, end, true);
    count += runEnd - bit;
    bit = runEnd;
  }
  return count;
}

function checkBlocks(subject: Subject, census: Census, group: number): number {
  const length = subject.geometry.groupLength(group);
  const claimed = census.claimed.bitmap(group);
  const expected = Buffer.alloc(subject.blockSize, 0xff);
  claimed.copy(expected);
  fillBits(expected, length, claimed.length * 8, true);
  checkBitmap(subject, 'block', group, expected, claimed.equals(subject.metadata.bitmap(group)));
  return countClear(expected, length);
}

function checkInodes(subject: Subject, { types }: Census, group: number) {
  const { inodesPerGroup, firstInode } = subject.geometry;
  const first = group * inodesPerGroup + 1;
  // What lies past the last inode is marked as in use. Groups hold whole bytes of them.
  const expected = Buffer.alloc(subject.blockSize, 0xff).fill(0, 0, inodesPerGroup / 8);
  fillBits(expected, 0, Math.min(firstInode - first, inodesPerGroup), true);
  const directories = markInodes(expected, types.subarray(first, first + subject.initializedInodes(group)));
  const freeInodes = countClear(expected, inodesPerGroup);
  checkBitmap(subject, 'inode', group, expected, freeInodes === inodesPerGroup);
  return { freeInodes, directories };
}

/** Returns how many of them are directories. */
function markInodes(bitmap: Buffer, types: Uint8Array): number {
  let directories = 0;
  for (let slot = 0; slot < types.length; slot++) {
    if (types[slot] !== 0) bitmap[slot >> 3] |= 1 << (slot & 7);
    directories += Number(types[slot] === DIRECTORY);
  }
  return directories;
}

/** Only a group that is `untouched` can do without the bitmap. */
function checkBitmap(
  subject: Subject,
  kind: BitmapKind,
  group: number,
  expected: Buffer,
  untouched: boolean,
): void {
  const { geometry } = subject;
  const descriptor = subject.descriptor(group);
  const isAbsent = subject.isUninitialized(kind, group);
  if (isAbsent && untouched) return;
  const stored = subject.bitmap(kind, group);
  let fault: string | undefined;
  if (isAbsent || !stored) fault = 'is needed, but not initialised';
  else if (!stored.equals(expected)) fault = describeDifference(kind, stored, expected);
  else if (!descriptor.matchesBitmap(kind, stored, geometry)) fault = 'fails its checksum';
  if (!fault) return;
  subject.findings.add('allocation', `the ${kind} bitmap of group ${group} ${fault}`, stored && 'rebuilt');
  if (!stored) return;
  subject.draft.write(descriptor[`${kind}Bitmap`], expected);
  descriptor.flags &= ~GROUP_FLAG[`${kind}sUninitialized`];
  descriptor.sealBitmap(kind, expected, geometry);
}

function describeDifference(kind: BitmapKind, stored: Buffer, expected: Buffer): string {
  let [leaked, exposed] = [0, 0];
  for (let bit = 0; bit < stored.length * 8; bit++) {
    if (testBit(stored, bit) && !testBit(expected, bit)) leaked++;
    if (!testBit(stored, bit) && testBit(expected, bit)) exposed++;
  }
  const parts = [
    leaked && `${counted(leaked, `free ${kind}`)} as used`,
    exposed && `${counted(exposed, `used ${kind}`)} as free`,
  ];
  return `marks ${parts.filter(Boolean).join(' and ')}`;
}
