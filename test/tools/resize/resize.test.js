// Growing and shrinking over many layouts. e2fsck and the kernel judge the result.
import fs from 'node:fs';
import t from 'tap';
import { resize } from '../../../dist/tools/resize/resize.js';
import { MIB } from '../../support/disks.js';
import { assertClean, attempt } from '../../support/images.js';
import { apply, contents, kernelTree, makeImage, populate, withVolume } from '../../support/used-volumes.js';

const SMALL_GROUPS = ['-g', 1024, '-N', 1024];
const LAYOUTS = {
  ext2: { type: 'ext2', args: SMALL_GROUPS },
  'ext2, revision 0': { type: 'ext2', features: 'none', args: ['-r', 0, ...SMALL_GROUPS] },
  'ext2, 4 KiB blocks, spread bitmaps': {
    type: 'ext2',
    blockSize: 4096,
    args: ['-E', 'stride=200', ...SMALL_GROUPS],
  },
  ext3: { type: 'ext3', args: ['-N', 1024] },
  ext4: { args: ['-g', 2048, '-N', 1024] },
  'ext4, 4 KiB blocks, orphan file': { blockSize: 4096, features: 'orphan_file', args: SMALL_GROUPS },
  'ext4 without a journal': { features: '^has_journal', args: SMALL_GROUPS },
  'ext4, meta_bg': { features: 'meta_bg,^resize_inode', args: ['-g', 512, '-N', 1024] },
  'ext4, sparse_super2, inline data': { features: 'sparse_super2,inline_data', args: SMALL_GROUPS },
  'ext4, uninit_bg, no flex_bg': { features: '^metadata_csum,uninit_bg,^flex_bg,^64bit', args: ['-N', 1024] },
  'our ext2': { ours: true, type: 'ext2' },
  'our ext4': { ours: true, type: 'ext4' },
};

const geometryOf = (image) => withVolume(image, (volume) => volume.geometry, { readOnly: true });

/** The first backup must lead to the same size and tables as the primary. */
function assertBackupFits(t, image) {
  const { blockSize, groupCount, firstDataBlock, blocksPerGroup } = geometryOf(image);
  if (groupCount === 1) return;
  const places = (...options) =>
    attempt('dumpe2fs', [...options, image]).stdout.match(/^Block count:.*|(bitmap|table) at \d+/gm);
  const backup = ['-o', `superblock=${firstDataBlock + blocksPerGroup}`, '-o', `blocksize=${blockSize}`];
  t.equal(places(...backup).join(), places().join(), 'the backup agrees');
}

for (const [name, layout] of Object.entries(LAYOUTS)) {
  t.test(`${name}: shrinks, grows a hundredfold and shrinks again`, async (t) => {
    const image = populate(makeImage(t, { blockSize: 1024, size: '24M', ...layout }));
    const [ours, kernels] = [contents(image), kernelTree(t, image)];
    const sizes = [];
    for (const size of [13 * MIB, 'minimum', 40 * MIB + 5000, 300 * MIB, 'minimum']) {
      apply(image, resize, size);
      sizes.push(fs.statSync(image).size);
      assertClean(t, image, `clean at ${size}`);
      assertBackupFits(t, image);
      if (sizes.length % 2 === 0) t.same(kernelTree(t, image), kernels, 'the kernel reads the same tree');
    }
    t.equal(contents(image), ours, 'we read the same tree');
    t.same([sizes[0], sizes[2], sizes[3]], [13 * MIB, 40 * MIB + 5000, 300 * MIB]);
    t.ok(sizes[1] < 8 * MIB && sizes[4] < 9 * MIB, `the least sizes are small: ${sizes[1]}, ${sizes[4]}`);
  });
}
