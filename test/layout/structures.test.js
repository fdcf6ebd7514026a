import fs from 'node:fs';
import t from 'tap';
import { testBit } from '../../dist/layout/bitmap.js';
import { Geometry } from '../../dist/layout/geometry.js';
import { GroupDescriptor } from '../../dist/layout/group-descriptor.js';
import { Inode, ROOT_INODE } from '../../dist/layout/inodes/inode.js';
import { Superblock } from '../../dist/layout/superblock.js';
import { assertClean, debugfs, GEOMETRIES, mke2fs } from '../support/images.js';

const variants = ['meta_bg,^resize_inode', '^metadata_csum,uninit_bg', '^64bit', 'metadata_csum_seed'].map(
  (features) => ({ name: features, features, blockSize: 1024, args: ['-g', 1024] }),
);

for (const options of [...GEOMETRIES, ...variants]) {
  t.test(`reads what mke2fs wrote, and edits an inode: ${options.name}`, async (t) => {
    const image = mke2fs(t, { size: '32M', ...options });
    const disk = fs.readFileSync(image);
    const superblock = new Superblock(disk.subarray(1024, 2048));
    const geometry = new Geometry(superblock);
    const record = (block, index, size) =>
      disk.subarray(block * geometry.blockSize + index * size).subarray(0, size);
    const groups = Array.from({ length: geometry.groupCount }, (_, group) => {
      const block = geometry.descriptorLocation(Math.floor(group / geometry.descriptorsPerBlock));
      return new GroupDescriptor(
        record(block, group % geometry.descriptorsPerBlock, geometry.descriptorSize),
      );
    });
    t.ok(superblock.intact);
    t.equal(
      groups.reduce((sum, group) => sum + group.freeBlocks, 0),
      superblock.freeBlocks,
    );
    t.same(
      groups.map((g, n) => g.computeChecksum(n, superblock, geometry) ?? 0),
      groups.map((g) => g.checksum),
    );
    const bitmap = record(groups[0].inodeBitmap, 0, geometry.blockSize);
    t.ok(groups[0].matchesBitmap('inode', bitmap, geometry));
    t.same([testBit(bitmap, 10), testBit(bitmap, 12)], [true, false]);

    const slot = record(groups[0].inodeTable, ROOT_INODE - 1, geometry.inodeSize);
    const root = new Inode(ROOT_INODE, slot, geometry.checksumSeed);
    t.ok(root.isDirectory && root.intact);
    root.uid = 100_000;
    root.mtime = { seconds: 2 ** 31, nanoseconds: 5 };
    t.equal(root.intact, !superblock.has('metadata_csum'), 'a checksum notices the change');
    root.seal();
    fs.writeFileSync(image, disk);
    t.match(debugfs(image, 'stat /'), /User: 100000[^]*mtime: 0x80000000:00000015/);
    assertClean(t, image);
  });
}
