/** Formatting, checking and arranging the whole volume. The tools are loaded on first use. */
import fs from 'node:fs';
import { closing } from '../../device/device.js';
import { warn } from '../../terminal/messages.js';
import { progressBar } from '../../terminal/progress.js';
import { imageExists } from '../../image/address.js';
import { openDisk } from '../../image/disk.js';
import type { DefragOptions } from '../../tools/defrag/defragment.js';
import { locationOf, survey } from '../../image/survey.js';
import { InodefsError } from '../../errors.js';
import { parseSize } from '../../size.js';
import type { ShellCommand } from '../command.js';
import { Failure, failureOf } from '../failure.js';
import type { Session } from '../session.js';
import type { FormatOptions } from '../../tools/mkfs/options.js';

/** The shell finds a lone partition by itself, so its user may not know that there are others to lose. */
function assertUnpartitioned({ image, options }: Session): void {
  if (!imageExists(image)) return;
  const { partitions, damage } = closing(openDisk(image, { ...locationOf(options), readOnly: true }), survey);
  if (partitions.length === 0 && !damage) return;
  const advice = 'open it with --partition N, or erase all of it with inodefs mkfs --force';
  throw new Failure('CANNOT CREATE FILE', `${image} has a partition table; ${advice}`);
}

function assertWritable({ image, options }: Session): void {
  if (options.readOnly) throw new Failure('READ ONLY', `${image} was opened with --read-only`);
}

async function format(session: Session, geometry: () => FormatOptions): Promise<void> {
  const { formatImage } = await import('../../tools/mkfs/mkfs.js');
  const location = locationOf(session.options);
  assertWritable(session);
  try {
    const options = { ...geometry(), ...location, owner: { uid: 0, gid: 0 }, force: true, warn };
    // Room for growth could raise a block count that the format allows.
    if (options.blocks !== undefined) options.features = ['^resize_inode'];
    session.close();
    if (location.partition === undefined && location.offset === undefined) assertUnpartitioned(session);
    formatImage(session.image, options);
  } catch (error) {
    throw new Failure('CANNOT CREATE FILE', failureOf(error).message);
  }
  session.forgetInodes();
  void session.volume;
}

const DEFAULT_SIZE = 64 * 2 ** 20;
const BLOCK_SIZES = [1024, 2048, 4096];

/** Each figure is raised to the least that the format allows. */
function geometryOf(image: string, words: string[]): FormatOptions {
  const [blocks, second, third] = words.map(parseSize);
  const [least] = BLOCK_SIZES;
  if (words.length === 0) return imageExists(image) && !isEmptyFile(image) ? {} : { size: DEFAULT_SIZE };
  if (words.length === 1)
    return blocks < 2 ** 20 ? { blocks: Math.ceil(blocks / least), blockSize: least } : { size: blocks };
  if (words.length === 2) return { blocks, blockSize: least, inodes: second || 1 };
  const blockSize = BLOCK_SIZES.find((size) => size >= second);
  if (!blockSize) throw new InodefsError('EINVAL', 'the block size must be 1024, 2048 or 4096');
  return { blocks, blockSize, inodes: third || 1 };
}

function isEmptyFile(path: string): boolean {
  const status = fs.statSync(path, { throwIfNoEntry: false });
  return status?.size === 0 && status.isFile();
}

/** It needs no open volume: only the checker can tell a lost superblock from no filesystem. */
async function check(session: Session, repair: boolean): Promise<void> {
  const { CHECK_EXIT, checkAndReport } = await import('../../terminal/check-report.js');
  const location = locationOf(session.options);
  if (repair) assertWritable(session);
  if (!imageExists(session.image)) throw new Failure('NOT FORMATTED', `${session.image} does not exist`);
  session.close();
  session.output.endLine();
  const status = checkAndReport(session.image, { ...location, repair });
  if (repair && status !== CHECK_EXIT.clean) session.forgetInodes();
  if (status === CHECK_EXIT.damaged)
    throw new Failure('DAMAGED', repair ? 'some faults are left' : 'run `repair`');
  void session.volume;
}

/** The figures go to standard error, because scripts expect `OK` alone. */
async function rearrange(session: Session, options: DefragOptions): Promise<void> {
  const { defragment } = await import('../../tools/defrag/defragment.js');
  const { describeDefrag } = await import('../../tools/defrag/report.js');
  const bar = progressBar('defragmenting');
  const steps = defragment(session.volume, options);
  let step;
  try {
    while (!(step = steps.next()).done) {
      bar.update(step.value.done, step.value.total);
      await session.pause().catch((error) => steps.throw(error));
    }
  } finally {
    bar.stop();
  }
  console.error(describeDefrag(step.value).join('\n'));
}

const firstFit = (name: 'enable' | 'disable', summary: string): ShellCommand => ({
  name,
  operands: ['<policy>'],
  keywords: ['first-fit'],
  summary,
  example: 'first-fit',
  run({ volume }) {
    volume.blocks.lowestFirst = name === 'disable';
  },
});

export const MAINTENANCE_COMMANDS: ShellCommand[] = [
  {
    name: 'format',
    operands: ['<size...>'],
    summary: 'create or overwrite the image, as an empty ext4 of that size',
    example: '600MB',
    withoutVolume: true,
    run: (session, words) =>
      format(session, () => ({ size: parseSize(words.join(' ').replace(/ (?=\D)/, '')) })),
  },
  {
    name: 'init',
    operands: ['[number]', '[number]', '[number]'],
    summary: 'format by geometry: BYTES, or BLOCKS INODES, or BLOCKS BLOCK-SIZE INODES',
    example: '8192 1024 256',
    withoutVolume: true,
    run: (session, words) => format(session, () => geometryOf(session.image, words)),
  },
  {
    name: 'check',
    operands: ['[what]'],
    keywords: ['consistency'],
    summary: 'look for damage, and change nothing',
    example: '',
    withoutVolume: true,
    run: (session) => check(session, false),
  },
  {
    name: 'repair',
    operands: [],
    summary: 'look for damage, and repair it',
    example: '',
    withoutVolume: true,
    run: (session) => check(session, true),
  },
  {
    name: 'reallocate',
    operands: ['<file>'],
    summary: 'put a file in as few extents as possible',
    example: 'video.mp4',
    run: (session, [path]) => rearrange(session, { inodes: new Set([session.find(path).number]) }),
  },
  {
    name: 'defragment',
    operands: [],
    summary: 'reallocate every file, and pack all data toward the start',
    example: '',
    run: (session) => rearrange(session, { compact: true }),
  },
  firstFit('disable', 'take the lowest free blocks from now on, which fragments files'),
  firstFit('enable', 'take the first run of blocks that fits, as at the start'),
];
