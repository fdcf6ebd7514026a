/** The volume as a whole: `df`, `statfs` and `show`. */
import type { Volume } from '../../core/volume/volume.js';
import { FEATURES, type Feature } from '../../layout/features.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { formatSize } from '../../size.js';
import type { ShellCommand } from '../command.js';
import { describe, modeString, printList, type Description } from '../describe.js';
import type { Session } from '../session.js';
import { toJson } from '../../terminal/messages.js';
import { textOf } from '../text.js';

function printFields({ output }: Session, fields: Record<string, string | number>): void {
  for (const [name, value] of Object.entries(fields)) output.line(`${name}: ${output.name(String(value))}`);
}

/** Unlike the kernel's `statfs`, it counts the volume's own structures, as used blocks. */
function usageOf(volume: Volume) {
  const { blockSize, freeBlocks, inodes, freeInodes } = volume.statfs();
  const { blockCount: blocks, groupCount } = volume.geometry;
  let directories = 0;
  for (let group = 0; group < groupCount; group++) directories += volume.groups.get(group).directories;
  const [size, usedBlocks, usedInodes] = [blocks * blockSize, blocks - freeBlocks, inodes - freeInodes];
  return { size, blockSize, blocks, usedBlocks, freeBlocks, inodes, usedInodes, freeInodes, directories };
}

function df(session: Session): void {
  const usage = usageOf(session.volume);
  if (session.options.json) return session.output.line(toJson(usage));
  printFields(session, {
    size: `${usage.size} B (${formatSize(usage.size)})`,
    'block size': `${usage.blockSize} B`,
    blocks: `${usage.usedBlocks} used, ${usage.freeBlocks} free (${formatSize(usage.freeBlocks * usage.blockSize)})`,
    inodes: `${usage.usedInodes} used, ${usage.freeInodes} free`,
    directories: usage.directories,
  });
}

function showParameters(session: Session): void {
  const { superblock, geometry, blocks, inodes } = session.volume;
  const features = (Object.keys(FEATURES) as Feature[]).filter((name) => superblock.has(name));
  printFields(session, {
    label: textOf(superblock.label).split('\0')[0],
    uuid: superblock.uuidText,
    revision: superblock.revision,
    features: features.filter((name) => name !== 'needs_recovery').join(' '),
    created: new Date(superblock.creationTime * 1000).toISOString(),
    'block size': geometry.blockSize,
    blocks: geometry.blockCount,
    'free blocks': blocks.freeCount,
    'reserved blocks': superblock.reservedBlocks,
    'first data block': geometry.firstDataBlock,
    'inode size': geometry.inodeSize,
    inodes: geometry.inodeCount,
    'free inodes': inodes.freeCount,
    'first inode': geometry.firstInode,
    groups: geometry.groupCount,
    'blocks per group': geometry.blocksPerGroup,
    'inodes per group': geometry.inodesPerGroup,
  });
}

async function showBitmap({ volume, output }: Session): Promise<void> {
  const { drawBlockMap } = await import('../../terminal/block-picture.js');
  for (const line of drawBlockMap(volume)) output.line(line);
}

function* describeEach(volume: Volume, inodes: Iterable<Inode>): Generator<Description> {
  for (const inode of inodes) yield describe(volume, inode);
}

async function showInodes(session: Session): Promise<void> {
  const { usedInodes } = await import('../../tools/relocation/survey.js');
  return printList(session, describeEach(session.volume, usedInodes(session.volume)), (entry) => {
    const { inode, size, links, uid, gid } = entry;
    return `i-node ${inode} – ${modeString(entry)} – ${size} B – links ${links} – owner ${uid}:${gid}`;
  });
}

const SUBJECTS: Record<string, (session: Session) => void | Promise<void>> = {
  parameters: showParameters,
  bitmap: showBitmap,
  inodes: showInodes,
  mft: showInodes,
};

const DF: ShellCommand = {
  name: 'df',
  operands: [],
  summary: 'print the size, the used and free blocks and inodes, and the number of directories',
  example: '',
  oneShot: 'read',
  prints: 'report',
  run: df,
};

export const VOLUME_REPORTS: ShellCommand[] = [
  DF,
  { ...DF, name: 'statfs', summary: 'the same as df', oneShot: undefined },
  {
    name: 'show',
    operands: ['<subject>'],
    keywords: Object.keys(SUBJECTS),
    summary: 'print the superblock, a map of the used blocks, or the inodes in use',
    example: 'bitmap',
    prints: 'text',
    run: (session, [subject]) => SUBJECTS[subject](session),
  },
];
