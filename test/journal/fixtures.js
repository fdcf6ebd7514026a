// Small images whose journal is opened directly, with free blocks to aim transactions at.
import fs from 'node:fs';
import { Journal } from '../../dist/journal/journal.js';
import { Superblock, SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE } from '../../dist/layout/superblock.js';
import { attempt, debugfs, mke2fs } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';

export const superblockOf = (bytes) =>
  new Superblock(bytes.subarray(SUPERBLOCK_OFFSET, SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE));

export const FORMATS = [
  { name: 'ext3', type: 'ext3' },
  { name: '64-bit tags', features: '^metadata_csum' },
  { name: 'checksum v3' },
  { name: 'checksum v3, 32-bit, 4 KiB', features: '^64bit', blockSize: 4096, size: '12M' },
  { name: 'checksum v2', opening: 'journal_open -c -v 2' },
  { name: 'checksum v2, 32-bit', features: '^64bit', opening: 'journal_open -c -v 2' },
];

export class Fixture {
  constructor(t, { blockSize = 1024, size = '4M', opening = 'journal_open', ...options } = {}) {
    this.image = mke2fs(t, { blockSize, size, ...options });
    this.blockSize = blockSize;
    this.opening = opening;
    debugfs(this.image, [opening, 'journal_close'], { write: true });
    this.runs = [...debugfs(this.image, 'stat <8>').matchAll(/\(\d+(?:-\d+)?\):\s?(\d+)(?:-(\d+))?/g)].map(
      ([, first, last = first]) => ({ start: Number(first), length: last - first + 1 }),
    );
    this.free = debugfs(this.image, 'find_free_block 700').split('found:')[1].trim().split(' ').map(Number);
  }

  open(source = this.image) {
    const device = new RecordingDevice(source);
    return { device, journal: new Journal(device, superblockOf(device.bytes), this.runs) };
  }

  /** The free block at `index`, filled with `text`. */
  block(index, text) {
    return { number: this.free[index], data: Buffer.alloc(this.blockSize, text) };
  }

  /** What `bytes` holds in the free blocks. */
  contents(bytes) {
    const { blockSize } = this;
    return Buffer.concat(
      this.free.map((number) => bytes.subarray(number * blockSize, (number + 1) * blockSize)),
    );
  }

  /** A view of the journal's block at `position` within `bytes`. */
  logBlock(bytes, position) {
    const number = this.runs.flatMap(({ start, length }) => Array.from({ length }, (_, i) => start + i))[
      position
    ];
    return bytes.subarray(number * this.blockSize, (number + 1) * this.blockSize);
  }

  /** Has debugfs log `transactions`, each `{ blocks, revoked, committed }`. */
  logWithDebugfs(transactions) {
    const commands = transactions.flatMap(({ blocks = [], revoked = [], committed = true }, index) => {
      const file = `${this.image}.${index}`;
      fs.writeFileSync(file, Buffer.concat(blocks.map(({ data }) => data)));
      const what = blocks.length > 0 ? `-b ${blocks.map(({ number }) => number)} ${file}` : `-r ${revoked}`;
      return [this.opening, `journal_write ${committed ? '' : '-c'} ${what}`, 'journal_close'];
    });
    debugfs(this.image, commands, { write: true });
  }

  /** The image once e2fsck has replayed `bytes`, which it must do without complaint. */
  replayWithE2fsck(bytes) {
    const copy = Buffer.from(bytes);
    superblockOf(copy).enable('needs_recovery');
    superblockOf(copy).seal();
    fs.writeFileSync(this.image, copy);
    const { status, stdout, stderr } = attempt('e2fsck', ['-p', '-E', 'journal_only', this.image]);
    if (status !== 0 || /checksum|corrupt/i.test(stdout + stderr)) throw new Error(stdout + stderr);
    return fs.readFileSync(this.image);
  }
}
