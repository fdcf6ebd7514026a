/**
 * Collects the orphans, from the list and from the orphan file. They are not damage: the next writer
 * finishes them. An inode that loses its place as an orphan is left to the other passes.
 */
import { FILE_TYPE } from '../../../layout/inodes/inode.js';
import { OrphanBlock } from '../../../layout/inodes/orphan-file.js';
import type { Finding } from '../findings.js';
import { hasValidType } from '../readers/inode.js';
import { readMap, blocksOf } from '../readers/map.js';
import { writeFile } from '../rewrite.js';
import type { Space } from '../space.js';
import type { Subject } from '../subject.js';

const NEW_FILE_BLOCKS = 32;

function isOrdinary({ geometry }: Subject, number: number): boolean {
  return number >= geometry.firstInode && number <= geometry.inodeCount;
}

function canBeOrphan(subject: Subject, number: number): boolean {
  if (!isOrdinary(subject, number) || subject.orphans.has(number) || !subject.isAllocated(number))
    return false;
  const inode = subject.inode(number);
  return hasValidType(inode) && inode.intact && !subject.hiddenFiles.includes(number);
}

export function checkOrphanList(subject: Subject): void {
  const { superblock, orphans } = subject;
  for (let before = 0, number = superblock.lastOrphan; number !== 0;) {
    if (canBeOrphan(subject, number)) {
      orphans.add(number);
      [before, number] = [number, subject.inode(number).deletionTime];
      continue;
    }
    subject.findings.add('orphans', `the orphan list cannot lead to inode ${number}`, 'the list cut there');
    if (before === 0) superblock.lastOrphan = 0;
    else subject.store(Object.assign(subject.inode(before), { deletionTime: 0 }));
    return;
  }
}

/** Returns a finding if the file is to be made anew. Until then the volume has none. */
export function checkOrphanFile(subject: Subject, wasClosed: boolean): Finding | undefined {
  const { superblock, findings } = subject;
  if (!subject.has('orphan_file')) return void forgetOrphanFile(subject);
  const orphans = readOrphanFile(subject);
  const isPlausible = orphans?.every(
    (number) => subject.has('orphan_present') && canBeOrphan(subject, number),
  );
  if (!orphans || !isPlausible) {
    superblock.enable('orphan_file', false);
    superblock.enable('orphan_present', false);
    return findings.add('orphans', 'the orphan file is damaged', 'orphan_file turned off');
  }
  for (const number of orphans) subject.orphans.add(number);
  if (orphans.length === 0 && subject.has('orphan_present')) {
    if (wasClosed) findings.add('orphans', 'the superblock expects orphans in an empty file', 'corrected');
    superblock.enable('orphan_present', false);
  }
  return undefined;
}

/** Even without the feature, e2fsck would clear the inode that the superblock names, whoever's it is. */
function forgetOrphanFile(subject: Subject): void {
  const number = subject.superblock.orphanFileInode;
  if (number === 0) return;
  const isHarmless = !isOrdinary(subject, number) || !subject.isAllocated(number);
  subject.findings.about()(
    'orphans',
    'the superblock names an orphan file that is not in use',
    'cleared',
    isHarmless,
  );
  subject.superblock.orphanFileInode = 0;
}

function readOrphanFile(subject: Subject): number[] | undefined {
  if (!isOrdinary(subject, subject.superblock.orphanFileInode)) return undefined;
  const inode = subject.inode(subject.superblock.orphanFileInode);
  if (!inode.isFile || !inode.hasBlockMap || inode.linkCount === 0) return undefined;
  const map = readMap(subject, inode);
  const blocks = blocksOf(map.extents);
  if (map.fault || map.end === 0 || blocks.length !== map.end || inode.size !== map.end * subject.blockSize)
    return undefined;
  const views = blocks.map((block) => new OrphanBlock(subject.draft.read(block), block, inode.checksumSeed));
  return views.every(({ intact }) => intact) ? views.flatMap(({ orphans }) => orphans) : undefined;
}

export function makeOrphanFile(space: Space, loss: Finding): void {
  const { subject, census } = space;
  const { superblock, geometry } = subject;
  const former = superblock.orphanFileInode;
  const isReusable =
    isOrdinary(subject, former) && census.typeOf(former) === FILE_TYPE.file && census.names[former] === 0;
  superblock.orphanFileInode = 0;
  space.demand(NEW_FILE_BLOCKS);
  const inode = space.newInode(FILE_TYPE.file | 0o600, isReusable ? former : undefined);
  writeFile(space, inode, NEW_FILE_BLOCKS, (_, physical) => {
    const data = Buffer.alloc(geometry.blockSize);
    new OrphanBlock(data, physical, inode.checksumSeed).seal();
    return data;
  });
  subject.store(inode);
  superblock.orphanFileInode = inode.number;
  superblock.enable('orphan_file');
  loss.repair = 'made anew';
}
