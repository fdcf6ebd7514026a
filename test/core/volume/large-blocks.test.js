// Blocks of 8 to 64 KiB. A kernel with 4 KiB pages need not mount them, so e2fsprogs is the judge.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { getXattr, setXattr } from '../../../dist/core/attributes/xattrs.js';
import { create, lookup, symlink, unlink } from '../../../dist/core/directories/namespace.js';
import { readFile, writeFile } from '../../../dist/core/files/file.js';
import { directoryEntries } from '../../../dist/core/paths/walk.js';
import { defragment } from '../../../dist/tools/defrag/defragment.js';
import { resize } from '../../../dist/tools/resize/resize.js';
import { replayWithE2fsck } from '../../crash/support.js';
import { patch } from '../../support/disks.js';
import { assertClean, debugfs, mke2fs, run, scratch } from '../../support/images.js';
import { apply, contents, newFile, populate, ROOT, withVolume } from '../../support/used-volumes.js';
import { check } from '../../tools/check/fixtures.js';

const name = (text) => Buffer.from(text);
const LARGEST = 65_536;
const BARE = '^metadata_csum,^metadata_csum_seed,^64bit';

for (const features of ['metadata_csum', BARE, `${BARE},^dir_index`]) {
  t.test(`${features}: 64 KiB directory blocks fill, split, empty and fill again`, async (t) => {
    const image = mke2fs(t, { blockSize: LARGEST, size: '64M', features, args: ['-N', 1024] });
    const names = Array.from({ length: 800 }, (_, index) => `${index}`.padEnd(255, '-'));
    const directory = withVolume(image, (volume) => create(volume, ROOT, name('d'), 0o40755).number);
    for (const present of [names, [], names.slice(0, 400)]) {
      withVolume(image, (volume) => {
        for (const text of present) newFile(volume, directory, text);
        if (present.length === 0) for (const text of names) unlink(volume, directory, name(text));
      });
      const listed = withVolume(image, (volume) => [...directoryEntries(volume, directory)]);
      t.same(listed.map((entry) => String(entry.name)).sort(), present.toSorted());
      assertClean(t, image);
    }
  });
}

for (const [type, blockSize] of [
  ['ext3', 8192],
  ['ext3', LARGEST],
  ['ext4', LARGEST],
]) {
  t.test(`${type}, ${blockSize}-byte blocks: limits hold, and both drivers replay the journal`, async (t) => {
    const image = mke2fs(t, { type, blockSize, size: '160M' });
    const crashed = path.join(scratch(t), 'crashed');
    const limit = type === 'ext4' ? (2 ** 32 - 1) * blockSize : 2 ** 40;
    const value = Buffer.alloc(blockSize - 64, 'value');
    withVolume(image, (volume) => {
      const file = newFile(volume, ROOT, 'file');
      t.equal(writeFile(volume, file, name('z'), limit - 1), 1);
      t.throws(() => writeFile(volume, file, name('z'), limit * (type === 'ext4' ? 1 : 2)), {
        code: 'EFBIG',
      });
      setXattr(volume, file, name('user.x'), value);
      symlink(volume, ROOT, name('link'), Buffer.alloc(4095, 'x'));
      t.throws(() => symlink(volume, ROOT, name('no'), Buffer.alloc(4096, 'x')), { code: 'ENAMETOOLONG' });
      volume.sync();
      run('cp', [image, crashed]);
    });
    const read = (volume) => {
      const [{ number }, last] = [lookup(volume, ROOT, name('file')), Buffer.alloc(1)];
      readFile(volume, number, last, limit - 1);
      return `${last}` === 'z' && getXattr(volume, number, name('user.x')).equals(value);
    };
    t.ok(withVolume(crashed, read, { readOnly: true }));
    replayWithE2fsck(crashed);
    t.ok(withVolume(crashed, read));
    withVolume(crashed, (volume) => newFile(volume, ROOT, 'later'));
    for (const result of [image, crashed]) assertClean(t, result);
  });
}

t.test('an indirect map ends at block 2^32, though its pointers reach further', async (t) => {
  const image = mke2fs(t, { type: 'ext2', blockSize: LARGEST, features: 'huge_file' });
  withVolume(image, (volume) => {
    const file = newFile(volume, ROOT, 'file');
    t.equal(writeFile(volume, file, name('ab'), (2 ** 32 - 1) * LARGEST - 1), 1);
  });
  assertClean(t, image);
});

for (const options of [
  { type: 'ext4', blockSize: 8192, size: '48M', args: ['-g', 512, '-N', 512] },
  { type: 'ext2', blockSize: 16_384, size: '64M', args: ['-g', 512, '-N', 512] },
]) {
  t.test(`${options.blockSize}-byte blocks: defragmenting and shrinking change no file`, async (t) => {
    const image = populate(mke2fs(t, options));
    const before = contents(image);
    for (const [tool, ...args] of [[resize, 'minimum'], [resize, 2 ** 27], [defragment]]) {
      apply(image, tool, ...args);
      t.equal(contents(image), before);
      assertClean(t, image);
    }
  });
}

for (const blockSize of [8192, LARGEST]) {
  t.test(`${blockSize}-byte blocks: full-sized groups are added, repaired from and removed`, async (t) => {
    const image = mke2fs(t, { blockSize, size: '64M', features: '^64bit,^has_journal' });
    apply(image, resize, 2.5 * 65_528 * blockSize);
    t.match(debugfs(image, 'stats'), /Group +2:/);
    assertClean(t, image);
    patch(image, 1024, '\0'.repeat(1024));
    t.equal(check(image, { repair: true }).status, 'repaired');
    apply(image, resize, 2 ** 26);
    t.equal(fs.statSync(image).size, 2 ** 26);
    assertClean(t, image);
  });
}
