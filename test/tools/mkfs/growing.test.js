import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openImage } from '../../../dist/index.js';
import { buildImage } from '../../../dist/tools/populate/build.js';
import { tryInodefs } from '../../support/commands.js';
import { MIB } from '../../support/disks.js';
import { assertClean, debugfs, run, scratch } from '../../support/images.js';

async function grown(t, options, size) {
  const [from, image] = [scratch(t), path.join(scratch(t), 'image')];
  fs.writeFileSync(`${from}/first`, 'first');
  const built = await buildImage(image, { ...options, from });
  t.ok(built.size <= 10 * MIB, 'it starts small');
  const { status, stderr } = tryInodefs('resize', image, size);
  t.equal(status, 0);
  return { image, stderr, stats: run('dumpe2fs', ['-h', image]) };
}

t.test('an image built to fit grows with the usual share of inodes, and without meta_bg', async (t) => {
  for (const options of [{}, { type: 'ext2' }, { blockSize: 4096 }]) {
    const { image, stderr, stats } = await grown(t, options, '8G');
    t.equal(stderr, '');
    t.match(stats, /^Inode count: +524288$/m);
    t.notMatch(stats, /meta_bg/);
    assertClean(t, image);
  }
});

t.test('GRUB reads a file from a high group of an image that was built to fit and grown', async (t) => {
  const { image } = await grown(t, {}, '2G');
  // A group has 512 inodes and a block 16 descriptors, so this leads to the third block, which was reserved.
  const group = 32;
  const contents = 'a kernel\n'.repeat(1000);
  const volume = await openImage(image);
  await volume.mkdir('/filler');
  for (let index = 0; index < group * 512; index++) await volume.writeFile(`/filler/${index}`, '');
  await volume.writeFile('/kernel', contents);
  t.ok((await volume.stat('/kernel')).ino > group * 512);
  await volume.close();
  t.ok(Number(debugfs(image, 'bmap /kernel 0').trim().split('\n').at(-1)) > group * 8192);
  t.equal(run('grub-fstest', [image, 'cat', '(loop0)/kernel']), contents);
  assertClean(t, image);
});

t.test('resize warns of too few inodes and of meta_bg', async (t) => {
  const { image, stderr } = await grown(t, { inodes: 64, features: ['^resize_inode'] }, '1G');
  t.match(stderr, /has only 8192 inodes, one for each 128 KiB[^]*now has the feature meta_bg/);
  assertClean(t, image);
});

t.test('files that nearly fill a given size come before room to grow', async (t) => {
  const [from, image] = [scratch(t), path.join(scratch(t), 'image')];
  fs.writeFileSync(`${from}/large`, Buffer.alloc(2700 * 1024, 1));
  await buildImage(image, { from, size: 4 * MIB });
  assertClean(t, image);
});
