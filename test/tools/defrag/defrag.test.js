// Defragmenting. debugfs counts the extents, and e2fsck and the kernel judge the volume.
import t from 'tap';
import { removeTree } from '../../../dist/core/paths/walk.js';
import { defragment } from '../../../dist/tools/defrag/defragment.js';
import { resize } from '../../../dist/tools/resize/resize.js';
import { trim } from '../../../dist/tools/trim/trim.js';
import { assertClean, debugfs, mke2fs } from '../../support/images.js';
import { seededRandom } from '../../support/recording-device.js';
import {
  ROOT,
  append,
  apply,
  contents,
  fileHash,
  interleave,
  kernelTree,
  makeImage,
  newFile,
  populate,
  withVolume,
} from '../../support/used-volumes.js';

const LAYOUTS = {
  ext2: { type: 'ext2' },
  'ext3, 4 KiB blocks': { type: 'ext3', blockSize: 4096 },
  ext4: { features: 'orphan_file,inline_data' },
  'ext4 without a journal': { features: '^has_journal' },
  'our ext4, 4 KiB blocks': { ours: true, blockSize: 4096 },
};

/** The blocks of a file in the order in which debugfs meets them. */
const blocksOf = (image, path) =>
  debugfs(image, `blocks ${path}`).split('\n')[1].trim().split(' ').map(Number);
const extentsOf = (image, path) =>
  blocksOf(image, path).filter((block, index, all) => block !== all[index - 1] + 1).length;

for (const [name, layout] of Object.entries(LAYOUTS)) {
  t.test(`${name}: each file ends in one extent, and compacting frees the end`, async (t) => {
    const image = populate(makeImage(t, { blockSize: 1024, size: '24M', args: ['-N', 512], ...layout }));
    const [ours, kernels, untouched] = [contents(image), kernelTree(t, image), fileHash(image)];
    t.ok(extentsOf(image, '/early/late/b') >= 100);
    const forecast = apply(image, defragment, { dryRun: true });
    t.equal(fileHash(image), untouched, 'a dry run writes nothing');
    const result = apply(image, defragment);
    t.same({ ...forecast, dryRun: false }, result, 'and foretells the result');
    t.match(result, { after: { fragmented: 0, extents: result.before.files } });
    for (const file of ['a', 'b', 'c', 'sparse', 'wide'])
      t.equal(extentsOf(image, `/early/late/${file}`), 1, file);
    assertClean(t, image);
    t.match(
      apply(image, defragment),
      { before: result.after, movedBlocks: 0 },
      'a second run finds the same',
    );

    const last = () =>
      Math.max(...['a', 'long', 'wide'].flatMap((file) => blocksOf(image, `/early/late/${file}`)));
    const before = last();
    t.same(apply(image, defragment, { compact: true }).after, result.after);
    t.ok(last() < before - 1000, `the last block moved from ${before} to ${last()}`);
    t.equal(apply(image, defragment, { compact: true }).movedBlocks, 0);
    assertClean(t, image);
    t.equal(contents(image), ours);
    t.same(kernelTree(t, image), kernels);
  });

  t.test(`${name}: works with 1% of the blocks free`, async (t) => {
    const image = makeImage(t, { blockSize: 1024, size: '12M', args: ['-N', 512], ...layout });
    const random = seededRandom(7);
    withVolume(image, (volume) => {
      const spare = Math.ceil(volume.geometry.blockCount / 100);
      const files = Array.from({ length: 40 }, (_, index) => newFile(volume, ROOT, `${index}`));
      const fill = (choose) => {
        while (volume.blocks.freeCount > spare + 8) append(volume, choose(), 1 + random(6));
      };
      volume.blocks.lowestFirst = true;
      volume.blocks.keepsReserve = false;
      fill(() => files[random(1 + random(files.length))]);
      for (let index = 1; index < 40; index += 3) removeTree(volume, ROOT, Buffer.from(`${index}`));
      volume.sync();
      fill(() => files[0]);
    });
    const expected = contents(image);
    const { before, after } = apply(image, defragment);
    t.ok(
      before.fragmented > 20 && after.extents <= after.files + 2,
      `${before.extents} to ${after.extents} extents`,
    );
    t.same(apply(image, defragment, { dryRun: true }).before, after, 'the report is true');
    assertClean(t, image);
    t.equal(contents(image), expected);
  });
}

t.test('a file longer than a group lies in the fewest pieces', async (t) => {
  const image = mke2fs(t, {
    type: 'ext2',
    blockSize: 1024,
    size: '8M',
    features: '^resize_inode',
    args: ['-g', 1024, '-N', 64],
  });
  withVolume(image, (volume) =>
    interleave(volume, [newFile(volume, ROOT, 'a'), newFile(volume, ROOT, 'b')], 50, 50),
  );
  t.equal(apply(image, defragment).after.fragmented, 0);
  t.same([extentsOf(image, 'a'), extentsOf(image, 'b')], [3, 3]);
  assertClean(t, image);
});

t.test('only the chosen file moves, if there is room for it', async (t) => {
  const image = mke2fs(t, { size: '16M' });
  const [a] = withVolume(image, (volume) => {
    const files = ['a', 'b'].map((name) => newFile(volume, ROOT, name));
    interleave(volume, files, 30);
    return files;
  });
  const others = blocksOf(image, 'b');
  t.match(apply(image, defragment, { inodes: new Set([a]) }), {
    before: { files: 1, extents: 30 },
    after: { files: 1, extents: 1 },
    movedBlocks: 30,
  });
  t.same(blocksOf(image, 'b'), others);
  assertClean(t, image);
});

t.test('preallocated blocks stay unwritten', async (t) => {
  const image = mke2fs(t, { size: '16M', blockSize: 1024 });
  debugfs(image, ['write /dev/null a', 'write /dev/null b'], { write: true });
  debugfs(
    image,
    [0, 10, 20].flatMap((at) => ['a', 'b'].map((file) => `fallocate ${file} ${at} ${at + 9}`)),
    { write: true },
  );
  apply(image, defragment, { compact: true });
  t.match(debugfs(image, 'stat a'), /EXTENTS:\n\(0-29\[u\]\):\d+-\d+\n/);
  assertClean(t, image);
});

t.test('a bitmap that calls a used block free stops every tool before it writes', async (t) => {
  const image = populate(mke2fs(t, { type: 'ext2', size: '8M', args: ['-N', 256] }));
  debugfs(image, `freeb ${blocksOf(image, '/early/late/b')[3]}`, { write: true });
  const untouched = fileHash(image);
  for (const [tool, ...args] of [[defragment], [resize, 'minimum'], [trim]]) {
    t.throws(() => apply(image, tool, ...args), { code: 'EUCLEAN', message: /marked free.*check --repair/ });
  }
  t.equal(fileHash(image), untouched);
});
