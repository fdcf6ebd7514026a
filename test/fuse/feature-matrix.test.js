// Each feature set that mke2fs offers: the kernel fills the image, we edit what it wrote, and back.
import path from 'node:path';
import t from 'tap';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { foldDirectories } from '../support/special-directories.js';
import { describeTree, mount, mountWithKernel } from '../support/mounts.js';

const FILL = `
  mkdir -p small/inner spill big other
  for size in 0 1 59 60 61 100 150 5000 300000; do seq 99999 | head -c $size > file$size; done
  for size in 10 100; do for use in appended emptied cut grown; do seq 99 | head -c $size > $use$size; done; done
  touch small/a small/b spill/name-1 spill/name-2 spill/name-3 spill/name-4 spill/name-5 spill/name-6
  (cd big && seq -f 'a-rather-long-name-to-fill-blocks-%g' 300 | xargs touch)
  ln -s short link; ln -s "$(seq -s/ 30)" longer; ln -s "$(seq -s/ 200)" longest; ln file100 hard
  echo end | dd of=sparse bs=1M seek=70 status=none`;

const EDIT = `
  for size in 10 100; do
    echo more >> appended$size; : > emptied$size; truncate -s 7 cut$size; truncate -s 9000 grown$size
  done
  rm small/a spill/name-1 spill/name-6 file150 longer big/*7; touch small/c
  mv small/inner other/; mv file61 spill/name-2; mv file60 spill/a-name-that-is-too-long-for-the-room-that-is-left
  (cd other/inner && seq -f 'another-long-name-to-fill-more-blocks-%g' 300 | xargs touch)
  seq 50000 >> file300000; truncate -s 100000 sparse; ln -s "$(seq -s/ 40)" again; mkfifo pipe`;

const WRITABLE = {
  'revision 0': { type: 'ext2', blockSize: 1024, args: ['-r', 0] },
  'no features': { type: 'ext2', blockSize: 2048, features: 'none' },
  'ext3 with small inodes': { type: 'ext3', args: ['-I', 128] },
  'ext4 with small inodes': { blockSize: 1024, args: ['-I', 128] },
  'no journal': { features: '^has_journal' },
  'no extents': { blockSize: 2048, features: '^extent,^64bit' },
  'uninit_bg, 32 bits': { blockSize: 1024, features: '^metadata_csum,uninit_bg,^64bit,^flex_bg' },
  'meta_bg, sparse_super2': {
    blockSize: 1024,
    features: 'meta_bg,^resize_inode,sparse_super2',
    args: ['-g', 512],
  },
  'newest defaults': { features: 'orphan_file,metadata_csum_seed,large_dir,fast_commit,stable_inodes' },
  ea_inode: { features: 'ea_inode' },
  encrypt: { features: 'encrypt' },
  inline_data: { features: 'inline_data' },
  'inline_data, large inodes': { blockSize: 1024, features: 'inline_data', args: ['-I', 1024] },
  'inline_data, bare': { features: 'inline_data,^dir_index,^metadata_csum,^extent,^64bit,^huge_file' },
};

const script = (text, directory) => run('sh', ['-ec', text], { cwd: directory });
const tree = (directory) => describeTree(directory).filter((line) => !/^(\.|lost\+found) /.test(line));

const host = scratch(t);
script(FILL, host);
const filled = tree(host);
script(EDIT, host);
const edited = tree(host);

for (const [name, options] of Object.entries(WRITABLE)) {
  await t.test(`${name}: we edit the kernel's files, and the kernel reads the result`, async (t) => {
    const image = mke2fs(t, { size: '32M', ...options });
    const first = mountWithKernel(t, image);
    script(FILL, first.directory);
    first.unmount();

    const ours = await mount(t, image);
    t.same(tree(ours.directory), filled);
    script(EDIT, ours.directory);
    await ours.unmount();
    assertClean(t, image);

    const second = mountWithKernel(t, image);
    t.same(tree(second.directory), edited);
    second.unmount();
    assertClean(t, image);
  });
}

// Few kernels can mount these, so mke2fs fills them and e2fsck alone judges.
for (const features of ['casefold', 'casefold,encrypt,inline_data']) {
  await t.test(`${features}: we edit files in case-insensitive directories`, async (t) => {
    const source = scratch(t);
    script(FILL, source);
    const image = mke2fs(t, { blockSize: 1024, size: '32M', features, args: ['-d', source] });
    foldDirectories(image, ['/', 'small', 'small/inner', 'spill', 'big', 'other']);
    const ours = await mount(t, image);
    t.same(tree(ours.directory), filled);
    script(EDIT.replaceAll('small/', 'SMALL/').replaceAll('spill/', 'Spill/'), ours.directory);
    t.same(tree(ours.directory), edited);
    await ours.unmount();
    assertClean(t, image);
  });
}

for (const blockSize of [8192, 65_536]) {
  await t.test(
    `${blockSize}-byte blocks: we edit the files of mke2fs, and debugfs reads the result`,
    async (t) => {
      const [source, dump] = [scratch(t), scratch(t)];
      script(FILL, source);
      const image = mke2fs(t, { blockSize, size: '160M', args: ['-d', source] });
      const ours = await mount(t, image);
      t.same(tree(ours.directory), filled);
      t.equal(run('stat', ['-fc', '%S', ours.directory]), `${blockSize}\n`);
      script(EDIT, ours.directory);
      t.same(tree(ours.directory), edited);
      await ours.unmount();
      assertClean(t, image);
      debugfs(image, `rdump / ${dump}`);
      // debugfs makes no FIFOs.
      t.equal(run('diff', ['-r', '--no-dereference', '-x', 'lost+found', '-x', 'pipe', host, dump]), '');
    },
  );
}

for (const feature of ['mmp', 'quota', 'project', 'bigalloc', 'verity', 'shared_blocks']) {
  await t.test(`${feature}: mounts read-only, says why, and reads correctly`, async (t) => {
    const source = scratch(t);
    script(FILL, source);
    const shared = feature === 'shared_blocks';
    const image = mke2fs(t, { size: '32M', features: shared ? undefined : feature, args: ['-d', source] });
    if (shared) run('debugfs', ['-w', '-R', 'feature shared_blocks', image]);
    const before = run('sha1sum', [image]);
    const ours = await mount(t, image);
    t.same(tree(ours.directory), filled);
    t.match(attempt('touch', [path.join(ours.directory, 'new')]).stderr, /Read-only file system/);
    await ours.unmount();
    t.match(ours.messages(), new RegExp(`read-only because.*${feature}`));
    if (feature === 'mmp') assertClean(t, image);
    t.equal(run('sha1sum', [image]), before, 'the image is untouched');
  });
}
