import fs from 'node:fs';
import t from 'tap';
import { create, unlink } from '../../../dist/core/directories/namespace.js';
import { Volume } from '../../../dist/core/volume/volume.js';
import { assertClean, debugfs, GEOMETRIES, mke2fs } from '../../support/images.js';

/** Opens an image in memory, after `edit`. Closing it saves the image. */
function open(image, options, edit = (disk) => disk) {
  const disk = edit(fs.readFileSync(image));
  const device = {
    name: 'image',
    size: disk.length,
    read: (target, position) => disk.copy(target, 0, position),
    write: (parts, position) => Buffer.concat(parts).copy(disk, position),
    flush() {},
    close: () => fs.writeFileSync(image, disk),
  };
  return Volume.open(device, options);
}

const variants = [
  'meta_bg,^resize_inode',
  '^metadata_csum,uninit_bg',
  '^flex_bg,^64bit',
  'sparse_super2',
].map((features) => ({ name: features, features, blockSize: 1024 }));

for (const options of [...GEOMETRIES, ...variants]) {
  t.test(`every block and inode can be taken and given back: ${options.name}`, async (t) => {
    const image = mke2fs(t, { size: '24M', args: ['-g', 1024, '-N', 400], ...options });
    const volume = open(image, { cacheEntries: 24 });
    const before = volume.statfs();
    const runs = [];
    const inodes = [];
    const takeRun = () => volume.blocks.allocateFromReserve(volume.inode(2), 0, 100);
    const takeInode = () => volume.inodes.allocate(2, 0o10644).number;

    t.throws(
      () =>
        volume.transact(() => {
          for (;;) takeRun();
        }),
      { code: 'ENOSPC' },
    );
    t.same(volume.statfs(), before, 'a failed transaction takes nothing');
    t.throws(
      () => {
        for (;;) runs.push(volume.transact(takeRun));
      },
      { code: 'ENOSPC' },
    );
    t.throws(
      () => {
        for (;;) inodes.push(volume.transact(takeInode));
      },
      { code: 'ENOSPC' },
    );
    t.equal(
      runs.reduce((sum, run) => sum + run.length, 0),
      before.freeBlocks,
    );
    t.equal(new Set(inodes).size, before.freeInodes);

    const free = ({ start, length }) =>
      volume.transact(() => volume.blocks.free(volume.inode(2), start, length));
    free(runs[0]);
    t.same(volume.transact(takeRun), runs[0], 'a freed run cures ENOSPC');
    runs.forEach(free);
    for (const number of inodes) volume.transact(() => volume.inodes.free(volume.inode(number)));
    t.same(volume.statfs(), before);
    volume.close();
    t.match(debugfs(image, 'stats -h'), /state:\s+clean/);
    assertClean(t, image);
  });
}

t.test('an image that cannot be used is refused with the cause', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  t.throws(() => open(image, {}, (disk) => disk.fill(0)), /not an ext2/);
  t.throws(() => open(image, {}, (disk) => disk.subarray(0, 1 << 12)), /truncated/);
  t.throws(() => open(image, {}, (disk) => disk.fill(1, 1024, 1025)), /superblock.*checksum/);
  t.throws(() => open(image, {}, (disk) => disk.fill(255, 4096, 4097)), /group 0 fails its checksum/);
  const compressed = mke2fs(t);
  debugfs(compressed, 'feature compression', { write: true });
  t.throws(() => open(compressed), /unsupported feature: compression/);
  t.throws(() => open(mke2fs(t, { features: 'quota' })).transact(() => {}), { code: 'EROFS' });
});

t.test('an inode that a transaction frees can be used again in it', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  const volume = open(image);
  const make = () => create(volume, 2, Buffer.from('file'), 0o100644);
  const { number, generation } = make();
  const next = volume.transact(() => (unlink(volume, 2, Buffer.from('file')), make()));
  t.has(next, { number, generation: generation + 1 });
  volume.close();
  assertClean(t, image);
});
