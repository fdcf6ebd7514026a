import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { setAttributes } from '../../../dist/core/files/status.js';
import { blockMap, mappedRuns } from '../../../dist/core/maps/block-map.js';
import { readFile, writeFile } from '../../../dist/core/files/file.js';
import { create, lookup, unlink } from '../../../dist/core/directories/namespace.js';
import { ExtentNode } from '../../../dist/layout/inodes/extent.js';
import { openVolume } from '../../../dist/open-volume.js';
import { assertClean, debugfs, GEOMETRIES, mke2fs } from '../../support/images.js';

const ROOT = 2;
const newFile = (volume, name) => create(volume, ROOT, Buffer.from(name), 0o100644).number;
const runsOf = (volume, number) => [...mappedRuns(blockMap(volume, volume.inode(number)))];
const depthOf = (volume, number) => new ExtentNode(volume.inode(number).blockArea).depth;

function read(volume, number, position = 0, length = volume.inode(number).size) {
  const bytes = Buffer.alloc(length, 0xee);
  return bytes.subarray(0, readFile(volume, number, bytes, position));
}

/** Leaves every free block full of another file's bytes. */
function soil(volume) {
  writeFile(volume, newFile(volume, 'soil'), Buffer.alloc(volume.device.size, 0xdd), 0);
  unlink(volume, ROOT, Buffer.from('soil'));
  volume.sync();
}

for (const geometry of GEOMETRIES) {
  t.test(`writes and truncations agree with a buffer, and show no old bytes: ${geometry.name}`, async (t) => {
    const image = mke2fs(t, { ...geometry, size: '16M' });
    const volume = openVolume(image, { cacheEntries: 24 });
    soil(volume);
    const before = volume.statfs();
    const position = fc.oneof(fc.nat(20_000), fc.nat(600_000));
    const write = fc.tuple(position, fc.integer({ min: 1, max: 9000 }), fc.integer({ min: 1, max: 200 }));
    const steps = fc.array(fc.oneof(write, write, write, fc.tuple(position)), {
      maxLength: 120,
      size: 'max',
    });
    const property = fc.property(steps, (steps) => {
      const file = newFile(volume, 'file');
      let model = Buffer.alloc(0);
      for (const [at, length, byte] of steps) {
        if (length) writeFile(volume, file, Buffer.alloc(length, byte), at);
        else setAttributes(volume, file, { size: at });
        model = Buffer.concat([model], length ? Math.max(model.length, at + length) : at);
        if (length) model.fill(byte, at, at + length);
      }
      const same = read(volume, file).equals(model);
      unlink(volume, ROOT, Buffer.from('file'));
      return same;
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
    t.same(volume.statfs(), before, 'deleting gave every block back');
    volume.close();
    assertClean(t, image);
  });

  t.test(`a sparse file reaches past 4 GiB, through every level of its map: ${geometry.name}`, async (t) => {
    const image = mke2fs(t, { ...geometry, size: '16M' });
    let volume = openVolume(image);
    const file = newFile(volume, 'sparse');
    const { blockSize } = volume;
    const fanOut = blockSize / 4;
    const edges = [12, 12 + fanOut, 12 + fanOut + fanOut ** 2].map((block) => block * blockSize);
    const positions = [...edges, 2 ** 31, 2 ** 32, 9 * 2 ** 30].map((edge) => edge - 3);
    for (const position of positions) writeFile(volume, file, Buffer.from(`${position}`), position);
    t.throws(() => writeFile(volume, file, Buffer.from('x'), 2 ** 45), { code: 'EFBIG' });
    t.throws(() => setAttributes(volume, file, { size: 2 ** 45 }), { code: 'EFBIG' });
    volume.close();
    assertClean(t, image);

    volume = openVolume(image);
    for (const position of positions) {
      const text = `\0${position}`;
      t.equal(read(volume, file, position - 1, text.length).toString(), text);
    }
    setAttributes(volume, file, { size: edges[1] });
    volume.close();
    assertClean(t, image);
  });
}

t.test(
  'an extent tree splits, grows three levels deep, merges and shrinks back into its inode',
  async (t) => {
    const image = mke2fs(t, { blockSize: 1024, size: '96M' });
    let volume = openVolume(image);
    const before = volume.statfs();
    const file = newFile(volume, 'file');
    const count = 30_011;
    const block = (index) => Buffer.alloc(1024, `${index},`);
    for (let step = 0; step < count; step++) {
      const index = (step * 7919) % count;
      writeFile(volume, file, block(index), index * 2048);
    }
    t.equal(depthOf(volume, file), 3);
    volume.close();
    assertClean(t, image);

    volume = openVolume(image);
    const holes = Array.from({ length: count }, (_, index) => [block(index), Buffer.alloc(1024)]);
    t.ok(
      read(volume, file).equals(Buffer.concat(holes.flat().slice(0, -1))),
      'every block is where it was put',
    );
    setAttributes(volume, file, { size: 5000 });
    t.equal(depthOf(volume, file), 0);
    setAttributes(volume, file, { size: 0 });
    volume.sync();
    for (const index of [0, 2, 4, 3, 1]) writeFile(volume, file, block(index), index * 1024);
    t.equal(runsOf(volume, file).length, 1, 'filling the holes merged their neighbours');
    unlink(volume, ROOT, Buffer.from('file'));
    t.same(volume.statfs(), before);
    volume.close();
    assertClean(t, image);
  },
);

t.test('files that grow side by side stay in few extents', async (t) => {
  const image = mke2fs(t, { size: '128M' });
  const volume = openVolume(image);
  const files = ['a', 'b', 'c', 'd'].map((name) => newFile(volume, name));
  for (let index = 0; index < 2048; index++) {
    for (const file of files) writeFile(volume, file, Buffer.alloc(4096, file), index * 4096);
  }
  for (const file of files) t.ok(runsOf(volume, file).length <= 10, 'at most ten extents for 2,048 writes');
  volume.close();
  assertClean(t, image);
});

t.test('a file that is unlinked while in use lives until it is released', async (t) => {
  const image = mke2fs(t, { size: '16M' });
  const volume = openVolume(image);
  const before = volume.statfs();
  const files = ['a', 'b', 'c'].map((name) => {
    const file = newFile(volume, name);
    volume.orphans.retain(file);
    unlink(volume, ROOT, Buffer.from(name));
    writeFile(volume, file, Buffer.from(name), 0);
    return file;
  });
  t.equal(lookup(volume, ROOT, Buffer.from('a')), undefined);
  t.equal(read(volume, files[1]).toString(), 'b');
  volume.orphans.release(files[1]);
  t.equal(volume.statfs().freeInodes, before.freeInodes - 2);
  volume.close();
  t.same(volume.statfs(), before, 'closing releases the rest');
  assertClean(t, image);
});

t.test('preallocated blocks read as zeros, and take writes on a full volume', async (t) => {
  const image = mke2fs(t, { blockSize: 1024, size: '8M' });
  let volume = openVolume(image);
  soil(volume);
  const file = newFile(volume, 'file');
  setAttributes(volume, file, { size: 100 * 1024 });
  volume.close();
  debugfs(image, 'fallocate /file 0 199', { write: true });

  volume = openVolume(image);
  volume.blocks.keepsReserve = false;
  writeFile(volume, newFile(volume, 'filler'), Buffer.alloc(8 << 20), 0);
  t.equal(volume.statfs().freeBlocks, 0);
  const model = Buffer.alloc(100 * 1024);
  for (let position = 5000; position < model.length; position += 9000) {
    t.equal(writeFile(volume, file, Buffer.from('data'), position), model.write('data', position));
  }
  t.ok(read(volume, file).equals(model));
  volume.close();
  assertClean(t, image);
});

t.test("a pointer into the volume's own structures is never followed", async (t) => {
  const image = mke2fs(t, { type: 'ext2', size: '8M' });
  const table = /located at block (\d+)/.exec(debugfs(image, 'imap <2>'))[1];
  debugfs(image, ['write /dev/null file', `sif file block[0] ${table}`, 'sif file size 10'], { write: true });
  const contents = () => fs.readFileSync(image).subarray(table * 4096, table * 4096 + 4096);
  const before = contents();
  const volume = openVolume(image);
  const { number } = lookup(volume, ROOT, Buffer.from('file'));
  t.throws(() => writeFile(volume, number, Buffer.from('x'), 0), { code: 'EUCLEAN' });
  t.throws(() => newFile(volume, 'more'), { code: 'EROFS' }, 'and writing stops');
  volume.close();
  t.same(contents(), before);
  t.match(debugfs(image, 'stats -h'), /state:.*with errors/);
  debugfs(image, ['sif file block[0] 0', 'ssv state 1'], { write: true });
  assertClean(t, image);
});
