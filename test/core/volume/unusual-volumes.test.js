// Volumes that are valid but seldom seen. What we write on them must suit e2fsck and the kernel.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { setXattr } from '../../../dist/core/attributes/xattrs.js';
import { Volume } from '../../../dist/core/volume/volume.js';
import { openImageDevice } from '../../../dist/image/image.js';
import { recover, usedImage } from '../../crash/support.js';
import { INODEFS } from '../../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../../support/images.js';
import { mountWithKernel } from '../../support/mounts.js';

const NAMES = Array.from({ length: 150 }, (_, index) => `été-${index}`);

const change = (image, action) => recover(openImageDevice(image, {}), action);

for (const [state, commands] of Object.entries({
  'no signedness': ['ssv flags 0'],
  'unsigned hashes': ['ssv flags 2'],
  'no hash seed': ['ssv hash_seed null'],
  'the legacy hash': ['ssv def_hash_version legacy', 'ssv flags 0'],
})) {
  t.test(`the kernel finds the names that we index on a volume with ${state}`, async (t) => {
    const image = mke2fs(t, { type: 'ext3', blockSize: 1024, size: '4M' });
    debugfs(image, commands, { write: true });
    change(image, (files) => NAMES.forEach((name) => files.create(name)));
    t.match(debugfs(image, 'stats -h'), /signed_directory_hash/);
    assertClean(t, image);
    // For writing, since only then does the kernel choose a signedness where there is none.
    const kernel = mountWithKernel(t, image);
    t.same(
      NAMES.filter((name) => !fs.existsSync(path.join(kernel.directory, name))),
      [],
    );
    kernel.unmount();
  });
}

t.test('adding to an index that is already there records the signedness too', async (t) => {
  const image = mke2fs(t, { blockSize: 1024, size: '4M' });
  change(image, (files) => NAMES.forEach((name) => files.create(name)));
  debugfs(image, 'ssv flags 0', { write: true });
  change(image, (files) => files.create('où'));
  t.match(debugfs(image, 'stats -h'), / signed_directory_hash/);
  assertClean(t, image);
});

t.test('so does a repair that writes an index', async (t) => {
  const image = mke2fs(t, { type: 'ext3', blockSize: 1024, size: '4M' });
  change(image, (files) => NAMES.forEach((name) => files.create(name)));
  debugfs(image, ['ssv flags 0', 'zap_block -f / -o 28 -l 8 -p 255 0'], { write: true });
  t.equal(attempt(INODEFS, ['check', '--repair', image]).status, 1);
  t.match(debugfs(image, ['stats -h', 'htree /']), / signed_directory_hash.*Hash Version/s);
  assertClean(t, image);
});

t.test('a default hash that no index may name gives way to one that it may', async (t) => {
  const image = mke2fs(t, { type: 'ext3', blockSize: 1024, size: '4M' });
  change(image, (files) => {
    files.volume.transact(() => (files.volume.modifySuperblock().defaultHashVersion = 4));
    NAMES.forEach((name) => files.create(name));
  });
  t.match(debugfs(image, 'htree /'), /Hash Version: 1\n/);
  debugfs(image, 'ssv def_hash_version half_md4', { write: true });
  assertClean(t, image);
});

for (const features of ['^metadata_csum,uninit_bg', 'metadata_csum', '^flex_bg']) {
  for (const unused of [0, 5, 16]) {
    t.test(
      `${features}: an uninitialised table holds no inodes, even if it counts ${unused} unused`,
      async (t) => {
        const args = ['-N', 64, '-g', 1024, '-E', 'nodiscard,lazy_itable_init=1'];
        const image = usedImage(t, { features: `${features},^has_journal,^resize_inode`, args });
        debugfs(image, [`set_bg 1 itable_unused ${unused}`, 'set_bg 1 checksum calc'], { write: true });
        change(image, (files) => NAMES.slice(0, 8).forEach((name) => files.create(name)));
        t.notMatch(run('dumpe2fs', [image]), /^Group 1:.*UNINIT/m);
        assertClean(t, image);
      },
    );
  }
}

t.test('features are switched on by their first use', async (t) => {
  const image = mke2fs(t, { type: 'ext2', size: '4M', features: '^large_file,^ext_attr,^resize_inode' });
  change(image, (files) => {
    files.create('file');
    files.truncate('file', 2 ** 31);
    setXattr(files.volume, files.number('file'), Buffer.from('user.a'), Buffer.from('b'));
  });
  t.match(debugfs(image, 'features'), /ext_attr.*large_file/);
  assertClean(t, image);
});

t.test('the kernel reads inline files as we left them, also those that end in a hole', async (t) => {
  const contents = Buffer.alloc(100, 'inline ');
  const sized = (size, data = contents) => Buffer.concat([data], size);
  const edits = {
    kept: [() => {}, sized(2 ** 20)],
    overwritten: [
      (files, name) => files.write(name, Buffer.from('abcd'), 58),
      sized(2 ** 20).fill('abcd', 58, 62),
    ],
    'written in the hole': [
      (files, name) => files.write(name, Buffer.from('abcd'), 9000),
      sized(2 ** 20).fill('abcd', 9000, 9004),
    ],
    'cut in the hole': [(files, name) => files.truncate(name, 5000), sized(5000)],
    'cut in the attribute': [(files, name) => files.truncate(name, 70), sized(70)],
    'cut and lengthened': [
      (files, name) => [9, 50].map((size) => files.truncate(name, size)),
      sized(50, sized(9)),
    ],
    lengthened: [(files, name) => files.truncate(name, 2 ** 21), sized(2 ** 21)],
  };
  const names = Object.keys(edits);
  const source = scratch(t);
  for (const name of names) fs.writeFileSync(path.join(source, name), contents);
  const image = mke2fs(t, { size: '8M', features: 'inline_data', args: ['-d', source] });
  debugfs(
    image,
    names.map((name) => `sif "${name}" size ${2 ** 20}`),
    { write: true },
  );
  change(image, (files) => {
    for (const [name, [edit, expected]] of Object.entries(edits)) {
      edit(files, name);
      t.ok(files.read(name).equals(expected), name);
    }
  });
  const kernel = mountWithKernel(t, image, { readOnly: true });
  for (const name of names)
    t.ok(fs.readFileSync(path.join(kernel.directory, name)).equals(edits[name][1]), name);
  kernel.unmount();
  assertClean(t, image);
});

t.test("the blocks that are available are the kernel's", async (t) => {
  for (const size of ['16M', '1G']) {
    const image = mke2fs(t, { size });
    const { availableBlocks } = change(image, ({ volume }) => volume.statfs());
    const kernel = mountWithKernel(t, image, { readOnly: true });
    t.equal(availableBlocks, fs.statfsSync(kernel.directory).bavail);
    kernel.unmount();
    assertClean(t, image);
  }
});

t.test('a volume with mmp is not written, even to lift the guard of a resize', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  debugfs(image, 'feature mmp needs_recovery read-only', { write: true });
  const before = fs.readFileSync(image);
  const volume = Volume.open(openImageDevice(image, {}));
  t.ok(volume.readOnly);
  volume.close();
  t.ok(fs.readFileSync(image).equals(before));
});
