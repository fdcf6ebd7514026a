// Small disks with every kind of partition table, and sfdisk as their judge.
import fs from 'node:fs';
import path from 'node:path';
import { MIB, patch } from './disks.js';
import { attempt, mke2fs, run, scratch } from './images.js';
import { populate } from './used-volumes.js';

/** Where the last partition starts, and its size. */
export const [START, SIZE] = [MIB, 7 * MIB];

const LAST = `${START / 512},${SIZE / 512}`;
const fdisk = (disk, options, keys) => run('fdisk', [...options, disk], { input: `${keys.join('\n')}\n` });
const sfdisk = (disk, ...lines) =>
  run('sfdisk', ['-q', '--no-tell-kernel', disk], { input: lines.join('\n') });
const gpt = (disk) => sfdisk(disk, 'label: gpt', 'first-lba: 64', '64,64', LAST);

export function mbrEntry(type, first, sectors) {
  const entry = Buffer.alloc(16);
  entry[4] = type;
  entry.writeUInt32LE(first, 8);
  entry.writeUInt32LE(sectors, 12);
  return entry;
}

export const TABLES = {
  MBR: (disk) => sfdisk(disk, 'label: dos', '64,64,c', `${LAST},83,*`),
  'MBR with logical partitions': (disk) => sfdisk(disk, 'label: dos', '64,64,c', '128,,5', '192,64', LAST),
  GPT: gpt,
  'hybrid GPT': (disk) => {
    gpt(disk);
    patch(disk, 0x1be, Buffer.concat([mbrEntry(0xee, 1, 63), mbrEntry(0x83, START / 512, SIZE / 512)]));
  },
  'GPT with 4096-byte sectors': (disk) =>
    fdisk(disk, ['-b', 4096], ['g', 'n', 1, START / 4096, (START + SIZE) / 4096 - 1, 'w']),
};

/** The bytes of a used volume that fills the last partition. */
export const usedVolume = (t, type = 'ext4') =>
  fs.readFileSync(populate(mke2fs(t, { type, blockSize: 1024, size: '7M', args: ['-g', 1024, '-N', 320] })));

/** All that is not in use holds stale bytes, and the first sector has boot code. */
export function diskWith(t, table, volume) {
  const disk = path.join(scratch(t), 'disk');
  fs.writeFileSync(disk, Buffer.alloc(START + SIZE + MIB, 'stale'));
  TABLES[table](disk);
  patch(disk, 0, 'boot'.repeat(110));
  patch(disk, START, volume);
  return disk;
}

/** The table as util-linux lists it, and what it objects to. Only fdisk can be told a sector size. */
export function judgeTable(disk, table) {
  const { status, stdout, stderr } = table.includes('4096')
    ? attempt('fdisk', ['-b', 4096, disk], { input: 'v\np\nq\n' })
    : attempt('sfdisk', ['-Vl', disk]);
  const sectorSize = table.includes('4096') ? 4096 : 512;
  const rows = [...stdout.matchAll(/^\/\S+ +\*? +(\d+) +(\d+) /gm)];
  return {
    complaints: status === 0 && /No errors detected/.test(stdout) ? stderr.trim() : stdout + stderr,
    partitions: rows.map(([, first, last]) => ({ start: first * sectorSize, end: (+last + 1) * sectorSize })),
  };
}
