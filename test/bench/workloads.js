// Nine kinds of work, in the order in which they run on one image. What they read back is checked.
import assert from 'node:assert';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { run } from '../support/images.js';

export const MIB = 2 ** 20;
const CHUNK = createHash('shake256', { outputLength: MIB }).update('inodefs').digest();
/** For a program that works through up to a million files. */
export const LONG = { timeout: 30 * 60_000 };

/** Evenly spread over 0 to 1, and the same in every run. */
const spread = (index) => (index * 0.6180339887) % 1;

function withFile(file, flags, work) {
  const descriptor = fs.openSync(file, flags);
  work(descriptor);
  fs.closeSync(descriptor);
}

/** Files from 256 bytes to 64 KiB, twenty to a directory. Returns the sum of their sizes. */
export function makeTree(source, count) {
  let bytes = 0;
  for (let index = 0; index < count; index++) {
    const directory = path.join(source, 'tree', `${Math.floor(index / 400)}`, `${Math.floor(index / 20)}`);
    const size = Math.floor(2 ** (8 + 8 * spread(index)));
    fs.mkdirSync(directory, { recursive: true });
    fs.writeFileSync(path.join(directory, `module-${index}.js`), CHUNK.subarray(0, size));
    bytes += size;
  }
  return bytes;
}

function makeArchive(archive, count) {
  const source = `${archive}.d`;
  const bytes = makeTree(source, count);
  run('tar', ['cf', archive, '-C', source, 'tree']);
  fs.rmSync(source, { recursive: true });
  return bytes;
}

export function workloads(scratch, root, scale) {
  const archive = path.join(scratch, 'tree.tar');
  const treeBytes = makeArchive(archive, 5000 * scale);
  const [tree, large] = [path.join(root, 'tree'), path.join(root, 'large')];
  const repeat = (count, step) => Array.from({ length: count * scale }, (_, index) => step(index));
  const eachFile = (...action) =>
    run('find', [tree, '-type', 'f', ...action], { ...LONG, encoding: 'buffer' });
  return {
    'untar 5,000 files': () => run('tar', ['xf', archive, '-C', root], LONG),
    'stat them'() {
      const sizes = String(eachFile('-printf', '%s ')).split(' ');
      assert.equal(
        sizes.reduce((sum, size) => sum + Number(size), 0),
        treeBytes,
      );
    },
    'read them': () => assert.equal(eachFile('-exec', 'cat', '{}', '+').length, treeBytes),
    'remove them': () => run('rm', ['-r', tree], LONG),
    'write 512 MiB': () => withFile(large, 'w', (file) => repeat(512, () => fs.writeSync(file, CHUNK))),
    'read 512 MiB'() {
      const target = Buffer.alloc(MIB);
      withFile(large, 'r', (file) =>
        repeat(512, () => assert(fs.readSync(file, target) && target.equals(CHUNK))),
      );
    },
    'overwrite 10,000 blocks'() {
      const place = (index) => Math.floor(spread(index) * 512 * scale * 256) * 4096;
      withFile(large, 'r+', (file) =>
        repeat(10_000, (index) => fs.writeSync(file, CHUNK, 0, 4096, place(index))),
      );
    },
    'fsync 300 files': () =>
      repeat(300, (index) =>
        fs.writeFileSync(path.join(root, `${index}`), CHUNK.subarray(0, 2000), { flush: true }),
      ),
    '10,000 names in a directory'() {
      const directory = path.join(root, 'names');
      fs.mkdirSync(directory);
      const create = fs.constants.O_WRONLY | fs.constants.O_CREAT;
      repeat(10_000, (index) =>
        fs.closeSync(fs.openSync(path.join(directory, `name-number-${index}`), create)),
      );
      assert.equal(fs.readdirSync(directory).length, 10_000 * scale);
    },
  };
}
