import fc from 'fast-check';
import t from 'tap';
import { setAttributes } from '../../dist/core/files/status.js';
import { fallocate } from '../../dist/core/files/fallocate.js';
import { readFile, writeFile } from '../../dist/core/files/file.js';
import { lookup } from '../../dist/core/directories/namespace.js';
import { copyRange, seek } from '../../dist/core/files/sparse.js';
import { assertClean, debugfs, GEOMETRIES, mke2fs, run } from '../support/images.js';
import { createFile, ROOT, withVolume } from './volumes.js';

const SPAN = 600_000;

function contents(volume, number) {
  const data = Buffer.alloc(volume.inode(number).size, 0xff);
  readFile(volume, number, data, 0);
  return data;
}

const amount = (most) =>
  fc.oneof(
    fc.integer({ min: 1, max: most }),
    fc.nat(most >> 12).map((n) => (n + 1) << 12),
  );
const operation = fc.record({
  action: fc.constantFrom('write', 'write', 'write', 'reserve', 'zero', 'punch', 'punch', 'truncate'),
  start: amount(SPAN),
  length: fc.oneof(amount(300), amount(30_000)),
  keepSize: fc.boolean(),
});

for (const options of GEOMETRIES) {
  t.test(`writes, fallocate and copies leave what a model predicts: ${options.name}`, async (t) => {
    const image = mke2fs(t, { size: '16M', ...options });
    const model = Buffer.alloc(2 * SPAN);
    let size = 0;
    withVolume(image, (volume) => {
      const file = createFile(volume, 'file');
      const operations = fc.sample(operation, { seed: 9, numRuns: 500, unbiased: true });
      const firstWrong = operations.findIndex(({ action, start, length, keepSize }, step) => {
        const end = start + length;
        if (action === 'write') {
          writeFile(volume, file, model.subarray(start, end).fill(1 + (step % 255)), start);
          size = Math.max(size, end);
        } else if (action === 'truncate') {
          size = Math.max(0, size - length);
          setAttributes(volume, file, { size });
          model.fill(0, size);
        } else if (action === 'punch' || options.type === 'ext4') {
          fallocate(volume, file, start, length, { action, keepSize });
          if (action !== 'reserve') model.fill(0, start, end);
          if (action !== 'punch' && !keepSize) size = Math.max(size, end);
        }
        return step % 10 === 0 && !contents(volume, file).equals(model.subarray(0, size));
      });
      t.equal(firstWrong, -1);
      const copy = createFile(volume, 'copy');
      t.equal(
        copyRange(volume, { number: file, position: 0 }, { number: copy, position: 0 }, 2 * SPAN),
        size,
      );
      t.ok(contents(volume, copy).equals(model.subarray(0, size)));
      t.equal(seek(volume, copy, SPAN / 2, 'hole'), seek(volume, file, SPAN / 2, 'hole'), 'holes are kept');
      if (options.type !== 'ext4') t.throws(() => fallocate(volume, file, 0, 1), { code: 'ENOTSUP' });
    });
    assertClean(t, image);
  });
}

t.test('a range that touches more groups than the journal has blocks is reserved and punched', async (t) => {
  const args = ['-g', 256, '-N', 2000, '-J', 'size=1'];
  const image = mke2fs(t, {
    size: '400M',
    blockSize: 1024,
    features: '^flex_bg,^resize_inode,meta_bg',
    args,
  });
  withVolume(image, (volume) => {
    const [file, length] = [createFile(volume, 'file'), 350 * 2 ** 20];
    const free = volume.statfs().freeBlocks;
    fallocate(volume, file, 0, length);
    t.ok(volume.inode(file).sectors >= length / 512);
    t.equal(seek(volume, file, 0, 'data'), undefined);
    fallocate(volume, file, 0, length, { action: 'punch' });
    t.equal(volume.statfs().freeBlocks, free);
  });
  assertClean(t, image);
});

t.test('without room for the whole range, nothing is reserved and nothing is zeroed', async (t) => {
  const image = mke2fs(t, { size: '16M' });
  withVolume(image, (volume) => {
    const file = createFile(volume, 'file');
    writeFile(volume, file, Buffer.from('kept'), 9000);
    const [free, before] = [volume.statfs().freeBlocks, contents(volume, file)];
    for (const action of ['reserve', 'zero']) {
      t.throws(() => fallocate(volume, file, 0, 2 ** 30, { action }), { code: 'ENOSPC' });
      t.same([volume.statfs().freeBlocks, contents(volume, file)], [free, before]);
    }
  });
  assertClean(t, image);
});

t.test('an inline file is all data, and moves to a block for fallocate', async (t) => {
  const image = mke2fs(t, { features: 'inline_data' });
  run('sh', ['-c', 'printf %0100d 0 > "$0.source"', image]);
  debugfs(image, `write ${image}.source file`, { write: true });
  withVolume(image, (volume) => {
    const { number } = lookup(volume, ROOT, Buffer.from('file'));
    t.same([seek(volume, number, 3, 'data'), seek(volume, number, 3, 'hole')], [3, 100]);
    fallocate(volume, number, 90, 5000, { action: 'zero' });
    t.same(contents(volume, number), Buffer.alloc(5090).fill('0', 0, 90));
  });
  assertClean(t, image);
});
