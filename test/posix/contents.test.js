import fs from 'node:fs';
import t from 'tap';
import { errorCode } from '../support/mounts.js';
import { EVERYWHERE, FULL_PROTOCOL, onEachDriver } from './filesystems.js';
import { copyRange, FALLOCATE, fallocate, flock, lockRange, lseek, SEEK } from './system-calls.js';
import { withFile, writeThroughMapping } from './system-calls.js';

const BLOCK = 4096;
const ones = (length) => Buffer.alloc(length, 1);
const holds = (t, file, expected) => t.ok(fs.readFileSync(file).equals(expected), `${file} has its contents`);

function shape(descriptor) {
  fs.fsyncSync(descriptor);
  const { size, blocks } = fs.fstatSync(descriptor);
  return { size, blocks: (blocks * 512) / BLOCK };
}

await onEachDriver(t, [
  [
    FULL_PROTOCOL,
    'fallocate reserves zeroed blocks around the data, and keeps the size if asked',
    (t) =>
      withFile('file', 'w+', (file) => {
        fs.writeSync(file, ones(10), 0, 10, 2 * BLOCK);
        fallocate(file, 0, 0, 4 * BLOCK + 1);
        t.same(shape(file), { size: 4 * BLOCK + 1, blocks: 5 });
        fallocate(file, FALLOCATE.keepSize, 0, 9 * BLOCK);
        t.same(shape(file), { size: 4 * BLOCK + 1, blocks: 9 });
        holds(t, 'file', Buffer.alloc(4 * BLOCK + 1).fill(1, 2 * BLOCK, 2 * BLOCK + 10));
        t.equal(
          errorCode(() => fallocate(file, 0, 2 ** 50, 1)),
          'EFBIG',
        );
        t.equal(
          errorCode(() => fallocate(file, 0, 0, 2 ** 30)),
          'ENOSPC',
        );
        fs.ftruncateSync(file, 0);
      }),
  ],
  [
    FULL_PROTOCOL,
    'punching frees the whole blocks and zeroes the edges',
    (t) =>
      withFile('file', 'w+', (file) => {
        fs.writeSync(file, ones(6 * BLOCK));
        fallocate(file, FALLOCATE.punch, 100, 3 * BLOCK);
        fallocate(file, FALLOCATE.punch, 5 * BLOCK + 1, 2);
        t.same(shape(file), { size: 6 * BLOCK, blocks: 4 });
        holds(
          t,
          'file',
          ones(6 * BLOCK)
            .fill(0, 100, 3 * BLOCK + 100)
            .fill(0, 5 * BLOCK + 1, 5 * BLOCK + 3),
        );
      }),
  ],
  [
    FULL_PROTOCOL,
    'zeroing a range keeps its blocks and may grow the file',
    (t) =>
      withFile('file', 'w+', (file) => {
        fs.writeSync(file, ones(3 * BLOCK));
        fallocate(file, FALLOCATE.zero, 100, 4 * BLOCK);
        t.same(shape(file), { size: 4 * BLOCK + 100, blocks: 5 });
        holds(t, 'file', Buffer.alloc(4 * BLOCK + 100).fill(1, 0, 100));
      }),
  ],
  [
    FULL_PROTOCOL,
    'SEEK_DATA and SEEK_HOLE find the edges of the data',
    (t) =>
      withFile('file', 'w+', (file) => {
        const far = 2 ** 33;
        for (const position of [BLOCK, far]) fs.writeSync(file, ones(10), 0, 10, position);
        const data = [0, BLOCK + 5, 2 * BLOCK].map((position) => lseek(file, position, SEEK.data));
        const holes = [7, BLOCK, far].map((position) => lseek(file, position, SEEK.hole));
        t.same({ data, holes }, { data: [BLOCK, BLOCK + 5, far], holes: [7, 2 * BLOCK, far + 10] });
        t.equal(
          errorCode(() => lseek(file, far + 10, SEEK.hole)),
          'ENXIO',
        );
        t.equal(
          errorCode(() => lseek(file, -1, SEEK.data)),
          'ENXIO',
        );
        fs.ftruncateSync(file, 2 * far);
        t.equal(
          errorCode(() => lseek(file, far + BLOCK, SEEK.data)),
          'ENXIO',
        );
      }),
  ],
  [
    EVERYWHERE,
    'copy_file_range copies data and holes over what was there, and stops at the end',
    (t) => {
      const source = Buffer.alloc(9 * BLOCK).fill('abc', 4 * BLOCK, 5 * BLOCK);
      fs.writeFileSync('target', ones(2 * BLOCK));
      withFile('source', 'w+', (from) => {
        fs.writeSync(from, source, 4 * BLOCK, BLOCK, 4 * BLOCK);
        fs.ftruncateSync(from, source.length);
        t.equal(
          withFile('target', 'r+', (to) => copyRange(from, 3, to, 10, 2 ** 20)),
          source.length - 3,
        );
      });
      holds(t, 'target', Buffer.concat([ones(10), source.subarray(3)]));
    },
  ],
  [
    EVERYWHERE,
    'O_APPEND writes at the end that another writer has moved, and O_TRUNC empties',
    (t) => {
      withFile('file', 'a', (first) => {
        fs.writeSync(first, 'one ');
        fs.appendFileSync('file', 'two ');
        fs.writeSync(first, 'three', 0);
      });
      t.equal(fs.readFileSync('file', 'utf8'), 'one two three');
      fs.utimesSync('file', 5, 5);
      t.same(withFile('file', 'w', shape), { size: 0, blocks: 0 });
      t.ok(fs.statSync('file').mtimeMs > 5000, 'the mtime moves');
    },
  ],
  [
    EVERYWHERE,
    'a write through a shared mapping reaches the file',
    (t) => {
      withFile('file', 'w+', (file) => {
        fs.ftruncateSync(file, 3 * BLOCK);
        writeThroughMapping(file, BLOCK - 5, ones(10));
        t.same(shape(file), { size: 3 * BLOCK, blocks: 2 });
      });
      holds(t, 'file', Buffer.alloc(3 * BLOCK).fill(1, BLOCK - 5, BLOCK + 5));
    },
  ],
  [
    EVERYWHERE,
    'locks on a file and on a range exclude others until the close',
    (t) =>
      withFile('file', 'w', (second) => {
        const exclusiveWithoutWaiting = 6;
        const attempts = () => [
          errorCode(() => flock(second, exclusiveWithoutWaiting)),
          errorCode(() => lockRange(second, 5, 10)),
          errorCode(() => lockRange(second, 10, 10)),
        ];
        withFile('file', 'w', (first) => {
          flock(first, exclusiveWithoutWaiting);
          lockRange(first, 0, 10);
          t.same(attempts(), ['EAGAIN', 'EAGAIN', undefined]);
        });
        t.same(attempts(), [undefined, undefined, undefined]);
      }),
  ],
]);
