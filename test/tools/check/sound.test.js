// Volumes with nothing wrong, in every shape that e2fsprogs can give them.
import fs from 'node:fs';
import t from 'tap';
import { assertClean, attempt, debugfs, run, scratch } from '../../support/images.js';
import { check, populated, VOLUMES } from './fixtures.js';

const small = (options) => ({
  blockSize: 1024,
  size: '6M',
  ...options,
  args: ['-g', 1024, ...(options.args ?? [])],
});

function assertSound(t, image) {
  const before = fs.readFileSync(image);
  t.same(check(image).findings, [], 'nothing is reported');
  t.equal(check(image, { repair: true }).status, 'clean');
  t.ok(before.equals(fs.readFileSync(image)), 'a repair writes nothing');
}

const SHAPES = {
  ...VOLUMES,
  'revision 0': small({ type: 'ext2', args: ['-r', 0, '-I', 128] }),
  'no filetype, index or sparse_super': small({
    type: 'ext2',
    features: '^filetype,^dir_index,^sparse_super,^resize_inode',
  }),
  'sparse_super2 in many groups': small({ features: 'sparse_super2' }),
  'meta_bg in many groups': small({ features: 'meta_bg,^resize_inode,^flex_bg', size: '20M' }),
  '32 bits and large inodes': small({
    features: '^64bit,^huge_file,metadata_csum_seed,fast_commit',
    args: ['-I', 1024],
  }),
};

for (const [name, options] of Object.entries(SHAPES)) {
  t.test(`${name} is clean`, async (t) => assertSound(t, populated(t, options)));
}

t.test('a volume that resize2fs has grown is clean', async (t) => {
  const image = populated(t, VOLUMES.ext3);
  run('resize2fs', [image, '40M']);
  assertSound(t, image);
});

t.test('bad blocks belong to their inode, even under a backup', async (t) => {
  const list = `${scratch(t)}/list`;
  fs.writeFileSync(list, [3073, ...Array.from({ length: 20 }, (_, index) => 5900 + index)].join('\n'));
  assertSound(t, populated(t, small({ type: 'ext2', args: ['-l', list] })));
});

t.test('preallocated blocks, a huge_file count and a shared attribute block are clean', async (t) => {
  const image = populated(t, VOLUMES.ext4);
  const block = /File ACL: (\d+)/.exec(debugfs(image, 'stat one'))[1];
  const commands = [
    'fallocate empty 0 9',
    `sif two file_acl ${block}`,
    'sif a/top flags 0xc0000',
    'sif a/top blocks 5',
  ];
  debugfs(image, commands, { write: true });
  attempt('e2fsck', ['-fy', image]);
  assertClean(t, image);
  t.match(debugfs(image, 'stat two'), `File ACL: ${block}`);
  assertSound(t, image);
});

for (const [feature, options] of Object.entries({
  quota: small({ features: 'quota,project' }),
  bigalloc: { blockSize: 1024, size: '16M', features: 'bigalloc', args: ['-C', 4096] },
  verity: small({ features: 'verity' }),
})) {
  t.test(`${feature} is checked, but not repaired`, async (t) => {
    const image = populated(t, options);
    t.match(check(image), { status: 'clean', notes: [new RegExp(feature)] });
    debugfs(image, 'sif one links_count 5', { write: true });
    const before = fs.readFileSync(image);
    t.match(check(image).findings, [{ kind: 'link count', path: '/one' }]);
    t.throws(() => check(image, { repair: true }), { code: 'ENOTSUP', message: new RegExp(feature) });
    t.ok(before.equals(fs.readFileSync(image)));
  });
}
