import fs from 'node:fs';
import t from 'tap';
import { writeExtentRoot } from '../../../dist/layout/inodes/extent.js';
import { assertClean, debugfs, mke2fs } from '../../support/images.js';

function root(extents) {
  const area = Buffer.alloc(60, 0xff);
  writeExtentRoot(area, extents);
  return area;
}

for (const blockSize of [1024, 4096]) {
  t.test(`a root matches the one debugfs writes, ${blockSize}-byte blocks`, async (t) => {
    const image = mke2fs(t, { blockSize });
    debugfs(image, ['write /dev/null file', 'fallocate file 10 14', 'fallocate file 100 102'], {
      write: true,
    });
    const extents = [...debugfs(image, 'stat file').matchAll(/\((\d+)-(\d+)\[u\]\):(\d+)/g)].map(
      ([, first, last, physical]) => ({
        logical: Number(first),
        physical: Number(physical),
        length: last - first + 1,
        unwritten: true,
      }),
    );
    t.equal(extents.length, 2);
    const [, block, offset] = /block (\d+), offset (\w+)/.exec(debugfs(image, 'imap file'));
    const blockArea = block * blockSize + Number(offset) + 0x28;
    t.same(root(extents), fs.readFileSync(image).subarray(blockArea, blockArea + 60));
    assertClean(t, image);
  });
}

t.test('the longest extent and a block number past 2^32 are stored exactly', async (t) => {
  const area = root([{ logical: 2 ** 31, physical: 5 * 2 ** 32 + 7, length: 32768 }]);
  t.equal(area.toString('hex', 12, 24), '000000800080050007000000');
});

t.test('what a root cannot hold is refused', async (t) => {
  const extent = { logical: 0, physical: 9, length: 1 };
  t.throws(() => root(Array(5).fill(extent)), /holds only 4/);
  t.throws(() => root([{ ...extent, length: 0 }]), /0 blocks/);
  t.throws(() => root([{ ...extent, length: 32769 }]), /32769 blocks/);
  t.throws(() => root([{ ...extent, length: 32768, unwritten: true }]), /32768 blocks/);
});
