import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { formatImage, isBlankImage } from '../../dist/tools/mkfs.js';
import { assertClean, debugfs, GEOMETRIES, scratch } from '../support/images.js';

for (const { name, type, blockSize } of GEOMETRIES) {
  t.test(`makes sound volumes: ${name}`, async (t) => {
    for (const size of [2 ** 23, 2 ** 27 + 8192, 600 * 2 ** 20]) {
      const image = path.join(scratch(t), 'image');
      formatImage(image, { size, type, blockSize, label: 'demo' });
      const report = debugfs(image, ['ls', 'stats -h']);
      t.match(report, /lost\+found[^]*volume name:\s+demo/);
      t.equal(report.includes('has_journal'), type !== 'ext2');
      assertClean(t, image);
    }
  });
}

t.test('a 1 TiB image is sparse', async (t) => {
  const image = path.join(scratch(t), 'image');
  formatImage(image, { size: 2 ** 40 });
  t.ok(fs.statSync(image).blocks * 512 < 2 ** 25);
  assertClean(t, image);
});

t.test('overwrites data only when forced', async (t) => {
  const image = path.join(scratch(t), 'image');
  fs.writeFileSync(image, 'precious');
  t.notOk(isBlankImage(image));
  t.throws(() => formatImage(image, { size: 2 ** 24 }), { code: 'EEXIST' });
  t.equal(fs.readFileSync(image, 'utf8'), 'precious');
  formatImage(image, { size: 2 ** 24, force: true });
  assertClean(t, image);
});

t.test('a bad request creates no file', async (t) => {
  const image = path.join(scratch(t), 'image');
  for (const bad of [
    { size: 1 },
    { type: 'fat' },
    { blockSize: 3 },
    { inodes: 1e9 },
    { label: 'x'.repeat(17) },
  ]) {
    t.throws(() => formatImage(image, { size: 2 ** 24, ...bad }), { code: 'EINVAL' });
  }
  t.notOk(fs.existsSync(image));
});
