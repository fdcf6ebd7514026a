/** Where a file lies on the disk: `info` and `blocks`. Both describe a symlink itself. */
import { blockMap, mappedRuns } from '../../core/maps/block-map.js';
import type { Volume } from '../../core/volume/volume.js';
import type { Extent } from '../../layout/inodes/extent.js';
import { DIRECT_POINTERS } from '../../layout/inodes/indirect.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import type { ShellCommand } from '../command.js';
import { describe } from '../describe.js';
import type { Session } from '../session.js';
import { toJson } from '../../terminal/messages.js';
import { textOf } from '../text.js';

const BLOCKS_PER_WRITE = 4096;

const runsOf = (volume: Volume, inode: Inode): Iterable<Extent> =>
  inode.hasBlockMap ? mappedRuns(blockMap(volume, inode)) : [];

const range = (start: number, length: number): number[] =>
  Array.from({ length }, (_, index) => start + index);

function info(session: Session, [path]: string[]): void {
  const { volume, output } = session;
  const inode = session.find(path, 'FILE NOT FOUND', false);
  const last = textOf(session.place(path).name);
  const name = /^\.\.?$/.test(last) ? path : last;
  const runs = [...runsOf(volume, inode)].map((run) => ({ ...run, unwritten: run.unwritten ?? false }));
  const mapBlocks = inode.hasBlockMap ? [...blockMap(volume, inode).ownBlocks()] : [];
  const mapping = !inode.hasBlockMap ? 'none' : inode.hasFlag(INODE_FLAG.extents) ? 'extents' : 'indirect';
  if (session.options.json) {
    return output.line(toJson({ name, ...describe(volume, inode), mapping, runs, mapBlocks }));
  }

  const parts = [output.name(name), `${inode.size} B`, `i-node ${inode.number}`, `links ${inode.linkCount}`];
  const add = (title: string, items: (string | number)[]) =>
    items.length && parts.push(`${title} ${items.join(', ')}`);
  if (mapping === 'extents') {
    add(
      'extents',
      runs.map(({ physical, length }) => (length > 1 ? `${physical}-${physical + length - 1}` : physical)),
    );
    add('extent tree', mapBlocks);
  } else {
    add(
      'direct',
      runs.flatMap((run) => range(run.physical, Math.min(run.length, DIRECT_POINTERS - run.logical))),
    );
    add('indirect', mapBlocks);
  }
  if (runs.length === 0) parts.push('no blocks');
  output.line(parts.join(' – '));
}

async function blocks(session: Session, [path]: string[]): Promise<void> {
  const { output, options } = session;
  const runs = runsOf(session.volume, session.find(path, 'FILE NOT FOUND', false));
  let separator = '';
  output.endLine();
  if (options.json) output.write('[');
  for (const { physical, length } of runs) {
    for (let done = 0; done < length; done += BLOCKS_PER_WRITE) {
      output.write(separator + range(physical + done, Math.min(BLOCKS_PER_WRITE, length - done)).join(','));
      separator = ',';
      await session.pause();
    }
  }
  output.write(options.json ? ']\n' : '\n');
}

export const FILE_REPORTS: ShellCommand[] = [
  {
    name: 'info',
    operands: ['<path>'],
    repeats: 0,
    summary: "print a file's size, inode, link count and block map",
    example: '/etc/passwd',
    oneShot: 'read',
    prints: 'report',
    run: info,
  },
  {
    name: 'blocks',
    operands: ['<path>'],
    repeats: 0,
    summary: "print the numbers of a file's data blocks",
    example: '/boot/vmlinuz',
    oneShot: 'read',
    prints: 'report',
    run: blocks,
  },
];
