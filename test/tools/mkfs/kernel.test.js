import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { formatImage } from '../../../dist/tools/mkfs/mkfs.js';
import { attachLoop, MIB, withKernelMount } from '../../support/disks.js';
import { assertClean, GEOMETRIES, mke2fs, run, scratch } from '../../support/images.js';

/** Has the kernel write files into several directories, which it spreads over the groups. */
function assertKernelWrites(t, source, { directories = 12, fileSize = MIB } = {}) {
  withKernelMount(t, source, (root) => {
    for (let index = 0; index < directories; index++) {
      fs.mkdirSync(`${root}/${index}`);
      fs.writeFileSync(`${root}/${index}/file`, Buffer.alloc(fileSize, 'k'));
    }
  });
  t.ok(run('debugfs', ['-c', '-R', 'cat 0/file', source]) === 'k'.repeat(fileSize));
  assertClean(t, source);
}

for (const { name, type, blockSize } of GEOMETRIES) {
  t.test(`the kernel mounts and writes: ${name}`, async (t) => {
    const image = path.join(scratch(t), 'image');
    formatImage(image, { size: 600 * MIB, type, blockSize });
    assertKernelWrites(t, image);
  });
}

t.test('the kernel mounts and writes with features added or taken away', async (t) => {
  for (const options of [
    { features: ['orphan_file,fast_commit,metadata_csum_seed,sparse_super2,inline_data,ea_inode,encrypt'] },
    { features: ['none,uninit_bg,meta_bg'], inodeSize: 128, blockSize: 4096, bytesPerInode: 1024 },
  ]) {
    const image = path.join(scratch(t), 'image');
    formatImage(image, { size: 40 * MIB, ...options });
    assertKernelWrites(t, image, { directories: 4 });
  }
});

t.test('the kernel mounts and writes the smallest volume', async (t) => {
  const image = path.join(scratch(t), 'image');
  formatImage(image, { blocks: 1 });
  assertKernelWrites(t, image, { directories: 1, fileSize: 100 });
});

t.test('a block device is formatted over its old contents, to its own size', async (t) => {
  const loop = attachLoop(t, mke2fs(t, { type: 'ext2', blockSize: 1024 }));
  t.throws(() => formatImage(loop), { code: 'EEXIST' });
  t.throws(() => formatImage(loop, { size: 65 * MIB, force: true }), { code: 'ENOSPC' });
  t.equal(formatImage(loop, { force: true }).size, 64 * MIB);
  assertKernelWrites(t, loop);
});

t.test('a volume can have more than 2^32 blocks', async (t) => {
  // In memory, because a host's ext4 holds no file this large.
  const directory = fs.mkdtempSync('/dev/shm/inodefs-test-');
  t.teardown(() => fs.rmSync(directory, { recursive: true }));
  const image = path.join(directory, 'image');
  t.equal(formatImage(image, { size: 2 ** 44 + 2 ** 33 }).blocks, 2 ** 32 + 2 ** 21);
  assertKernelWrites(t, image);
});
