// What is hard to move, what cannot move, and sizes that are refused.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { finishSteps } from '../../../dist/core/steps.js';
import { resize } from '../../../dist/tools/resize/resize.js';
import { MIB, withKernelMount } from '../../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../../support/images.js';
import {
  ROOT,
  append,
  apply,
  contents,
  fileHash,
  newFile,
  populate,
  withVolume,
} from '../../support/used-volumes.js';

const small = (t, { args = [], ...options } = {}) =>
  mke2fs(t, { blockSize: 1024, size: '12M', ...options, args: ['-g', 1024, '-N', 384, ...args] });
const features = (image) => run('dumpe2fs', ['-h', image]).match(/^Filesystem features:.*/m)[0];

function assertKeeps(t, image, size) {
  const expected = contents(image);
  apply(image, resize, size);
  assertClean(t, image);
  t.equal(contents(image), expected, 'the tree is the same');
}

for (const type of ['ext2', 'ext4']) {
  t.test(`${type}: a size that is too small is refused with the smallest, which works`, async (t) => {
    const image = populate(small(t, { type }));
    const untouched = fileHash(image);
    const refusal = (size) => t.throws(() => apply(image, resize, size), { code: 'ENOSPC' });
    const least = 1024 * Number(/smallest size is (\d+)K/.exec(refusal(0).message)[1]);
    t.match(refusal(least - 1024).message, `${least / 1024}K`);
    t.equal(fileHash(image), untouched);
    assertKeeps(t, image, least);
    t.equal(fs.statSync(image).size, least);
    t.equal(/has_journal/.test(features(image)), type === 'ext4', 'no journal is gained or lost');
  });

  t.test(`${type}: moves what the kernel wrote, with more to change than the journal holds`, async (t) => {
    const written = small(t, {
      type,
      size: '32M',
      features: type === 'ext4' ? 'inline_data,^resize_inode' : '^resize_inode',
      args: ['-N', 8192, '-I', 256, ...(type === 'ext4' ? ['-J', 'size=1'] : [])],
    });
    const image = path.join(scratch(t), 'copy');
    withKernelMount(t, written, (root) => {
      const script = `mkdir filler; (cd filler; seq 4500 | xargs touch); head -c 16M /dev/zero > filler/blocks
        mkdir wide; cd wide; seq 1200 | xargs mkdir; echo tiny > 7/file; mkdir 7/inner; seq 3000 > linked
        seq 300 | xargs setfattr -n user.shared -v ${'x'.repeat(400)}; rm -r ../filler`;
      run('sh', ['-ec', script], { cwd: root });
      for (let index = 0; index < 600; index++)
        fs.linkSync(`${root}/wide/linked`, `${root}/wide/link${index}`);
    });
    run('cp', [written, image]);
    assertKeeps(t, image, 6 * MIB);
  });
}

t.test('a table of a group that stays moves out of the part that goes', async (t) => {
  const image = small(t, { features: '^metadata_csum,^has_journal,^resize_inode' });
  const places = { inode_table: [11000, 8], block_bitmap: [11010, 1], inode_bitmap: [11011, 1] };
  const [, ...now] = /Group {2}1: block bitmap at (\d+), inode bitmap at (\d+), inode table at (\d+)/.exec(
    debugfs(image, 'stats'),
  );
  const from = { block_bitmap: Number(now[0]), inode_bitmap: Number(now[1]), inode_table: Number(now[2]) };
  const bytes = fs.readFileSync(image);
  for (const [field, [to, length]] of Object.entries(places)) {
    bytes.copy(bytes, to * 1024, from[field] * 1024, (from[field] + length) * 1024);
  }
  fs.writeFileSync(image, bytes);
  debugfs(
    image,
    Object.entries(places).map(([field, [to]]) => `set_bg 1 ${field} ${to}`),
    { write: true },
  );
  attempt('e2fsck', ['-fy', image]);
  assertClean(t, populate(image));
  assertKeeps(t, image, 'minimum');
  t.ok(fs.statSync(image).size < 4 * MIB);
});

t.test('a bitmap that lies late in the last group moves within it', async (t) => {
  const image = populate(small(t, { type: 'ext2', args: ['-E', 'stride=100'] }));
  assertKeeps(t, image, (6 * 1024 + 200) * 1024);
  t.equal(fs.statSync(image).size, (6 * 1024 + 200) * 1024);
});

t.test('bad blocks and stable inode numbers set the smallest size', async (t) => {
  const list = path.join(scratch(t), 'bad');
  fs.writeFileSync(list, '9000\n');
  const bad = populate(small(t, { args: ['-l', list] }));
  assertKeeps(t, bad, 'minimum');
  t.equal(fs.statSync(bad).size, 9001 * 1024);

  const stable = populate(small(t, { features: 'stable_inodes' }));
  const listing = debugfs(stable, 'ls /early/late');
  assertKeeps(t, stable, 'minimum');
  t.equal(debugfs(stable, 'ls /early/late'), listing);
});

t.test('the reserved descriptor blocks are used first, and meta_bg only after them', async (t) => {
  const image = populate(small(t, { args: ['-E', 'resize=64000'] }));
  assertKeeps(t, image, 62 * MIB);
  t.notMatch(features(image), /meta_bg/);
  t.match(features(image), /resize_inode/);
  assertKeeps(t, image, 200 * MIB);
  t.match(features(image), /meta_bg/);
  run('resize2fs', [image, '300M']);
  assertKeeps(t, image, 8 * MIB);
});

t.test('a reserve that is larger than the journal can still be rewritten', async (t) => {
  const image = mke2fs(t, { size: '200M', args: ['-J', 'size=4', '-E', 'resize=4000000000', '-N', 64] });
  t.match(run('dumpe2fs', ['-h', image]), /Reserved GDT blocks: +1024/);
  assertKeeps(t, image, 10_000 * MIB);
  assertKeeps(t, image, 100 * MIB);
});

t.test('growth ends where block or inode numbers do', async (t) => {
  const narrow = mke2fs(t, { type: 'ext3', size: '16M', args: ['-N', 64] });
  t.throws(() => apply(narrow, resize, 2 ** 44), { code: 'EFBIG', message: /past 17179869180K/ });
  const dense = mke2fs(t, { size: '128M', args: ['-N', 32768] });
  t.throws(() => apply(dense, resize, 2 ** 45), { code: 'EFBIG', message: /inode numbers/ });
  t.same([fs.statSync(narrow).size, fs.statSync(dense).size], [16 * MIB, 128 * MIB]);
});

t.test('a temporary journal that a crash left is removed by the next resize', async (t) => {
  const image = populate(small(t, { type: 'ext2' }));
  const crashed = path.join(scratch(t), 'crashed');
  withVolume(image, (volume) => {
    const steps = resize(volume, 4 * MIB);
    while (!volume.superblock.has('has_journal')) steps.next();
    volume.sync();
    fs.copyFileSync(image, crashed);
    steps.return();
  });
  t.notMatch(features(image), /has_journal/, 'stopping removes it at once');
  assertClean(t, image);
  t.match(features(crashed), /has_journal/);
  assertKeeps(t, crashed, 4 * MIB);
  t.notMatch(features(crashed), /has_journal/);
});

t.test('a volume can be used between resizes without being opened again', async (t) => {
  const image = populate(small(t));
  withVolume(image, (volume) => {
    for (const [index, size] of ['minimum', 40 * MIB, 6 * MIB, 20 * MIB].entries()) {
      finishSteps(resize(volume, size));
      for (let file = 0; index > 0 && file < 20; file++)
        append(volume, newFile(volume, ROOT, `${index}.${file}`), 30);
    }
  });
  assertClean(t, image);
});
