// Images copied from under a live kernel mount: its journal, and its orphans.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertRefused, tryInodefs } from '../support/commands.js';
import { assertClean, debugfs, mke2fs, run } from '../support/images.js';
import { describeTree, mount, mountPoint, mountWithKernel, runAsRoot } from '../support/mounts.js';
import { replayWithE2fsck } from './support.js';

const MAGIC = Buffer.from('c03b3998', 'hex');
const VOLUMES = [
  { name: 'ext3', type: 'ext3' },
  { name: 'checksum v3, 4 KiB', blockSize: 4096 },
  { name: 'orphan_file', features: 'orphan_file' },
  {
    name: 'checksum v1, async commit, journalled data',
    features: '^metadata_csum',
    options: 'data=journal,journal_async_commit',
  },
];

function fsync(name) {
  const descriptor = fs.openSync(name, 'r');
  fs.fsyncSync(descriptor);
  fs.closeSync(descriptor);
}

/** Runs `work` in a kernel mount, and returns a copy of the image from before the unmount. */
function copyFromUnderKernel(t, { options = 'defaults', ...volume }, work) {
  const image = mke2fs(t, {
    blockSize: 1024,
    size: '16M',
    args: ['-E', 'root_owner,lazy_itable_init=0'],
    ...volume,
  });
  const directory = mountPoint(t);
  const open = [];
  runAsRoot('mount', ['-t', 'ext4', '-o', `noatime,${options}`, image, directory]);
  try {
    fs.rmdirSync(path.join(directory, 'lost+found'));
    fs.mkdirSync(path.join(directory, 'lost+found'));
    work((name) => path.join(directory, name), open);
    run('cp', [image, `${image}.copy`]);
    return { copy: `${image}.copy`, live: describeTree(directory, 1n) };
  } finally {
    open.forEach((descriptor) => fs.closeSync(descriptor));
    runAsRoot('umount', [directory]);
  }
}

/** Enough commits to wrap the log, with revokes, and files that are unlinked but open. */
function churn(at, open) {
  for (let round = 0; round < 130; round++) {
    fs.mkdirSync(at(`d${round}`));
    fs.writeFileSync(at(`d${round}/file`), Buffer.concat([MAGIC, Buffer.alloc(round * 50, `${round} `)]));
    fsync(at(`d${round}/file`));
    if (round % 3 === 2) fs.rmSync(at(`d${round - 1}`), { recursive: true });
    if (round % 40 > 0) continue;
    open.push(fs.openSync(at(`d${round}/file`), 'r'));
    fs.unlinkSync(at(`d${round}/file`));
  }
  fs.symlinkSync('last', at('link'));
  fsync(at('.'));
}

for (const volume of VOLUMES) {
  t.test(`${volume.name}: our recovery gives the tree that e2fsck's gives`, async (t) => {
    const { copy, live } = copyFromUnderKernel(t, volume, churn);
    t.match(debugfs(copy, 'logdump'), /commit block/, 'there is something to replay');
    const theirs = `${copy}.theirs`;
    run('cp', [copy, theirs]);

    for (const options of ['ro', 'rw']) {
      t.ok(fs.readFileSync(copy).equals(fs.readFileSync(theirs)), 'nothing is written so far');
      const ours = await mount(t, copy, 'kernel', ['-o', options]);
      t.same(describeTree(ours.directory, 1n), live, `mounted ${options}`);
      await ours.unmount();
    }
    assertClean(t, copy, 'the orphans are gone, and the image is clean');

    replayWithE2fsck(theirs);
    t.same(describeTree(mountWithKernel(t, theirs, { readOnly: true }).directory, 1n), live, "e2fsck's tree");
  });
}

t.test('pending fast commits are refused by name, and kept', async (t) => {
  const { copy } = copyFromUnderKernel(t, { features: 'fast_commit', options: 'commit=600' }, (at) => {
    for (const name of ['a', 'b', 'c']) {
      fs.writeFileSync(at(name), name);
      fsync(at(name));
    }
  });
  const before = fs.readFileSync(copy);
  assertRefused(t, tryInodefs('mount', copy, mountPoint(t)), /fast_commit.*e2fsck/);
  t.ok(fs.readFileSync(copy).equals(before));
  const old = await mount(t, copy, 'kernel', ['-o', 'norecovery']);
  t.throws(
    () => fs.mkdirSync(path.join(old.directory, 'new')),
    { code: 'EROFS' },
    'norecovery still reads it',
  );
  await old.unmount();
});
