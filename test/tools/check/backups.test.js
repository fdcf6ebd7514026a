// The backups that we write let e2fsck, and us, rescue a volume that has lost its first superblock.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { Superblock } from '../../../dist/layout/superblock.js';
import { tryInodefs } from '../../support/commands.js';
import { MIB, patch } from '../../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../../support/images.js';
import { check, Editor, readTree } from './fixtures.js';

const BACKUPS = [1, 3].map((group) => group * 8 * MIB + 1024);
const losePrimary = (image) => patch(image, 1024, Buffer.alloc(1024));

function inodefs(t, ...args) {
  const { status, stderr } = tryInodefs(...args);
  t.equal(status, 0, stderr);
}

function build(t, ...options) {
  const [tree, image] = [scratch(t), path.join(scratch(t), 'image')];
  fs.writeFileSync(path.join(tree, 'file'), Buffer.alloc(300_000, 'text'));
  inodefs(t, 'mkfs', image, '32MiB', '--block-size', 1024, '--from', tree, ...options);
  return image;
}

function assertRescued(t, image) {
  const tree = readTree(image);
  t.same(check(image).notes, []);
  losePrimary(image);
  attempt('e2fsck', ['-y', image]);
  assertClean(t, image);
  t.same(readTree(image), tree);
}

for (const type of ['ext2', 'ext4']) {
  for (const size of [undefined, '80MiB', '12MiB']) {
    t.test(`e2fsck rescues our ${type}${size ? `, resized to ${size}` : ''}`, async (t) => {
      const image = build(t, '--type', type);
      if (size) inodefs(t, 'resize', image, size);
      assertRescued(t, image);
    });
  }
}

for (const [name, spoil, note] of [
  ['say "clean"', (backup) => Object.assign(backup, { state: 1 }).seal(), /says "clean"/],
  ['are lost', (backup) => backup.bytes.fill(0), /unusable/],
]) {
  t.test(`backups that ${name} are no damage, and a repair rewrites them`, async (t) => {
    const image = build(t);
    for (const position of BACKUPS) {
      const backup = new Superblock(fs.readFileSync(image).subarray(position, position + 1024));
      spoil(backup);
      patch(image, position, backup.bytes);
    }
    const before = fs.readFileSync(image);
    t.match(check(image), { status: 'clean', notes: [note] });
    t.ok(before.equals(fs.readFileSync(image)), 'the check writes nothing');
    t.match(check(image, { repair: true }), { status: 'clean', notes: [/\[the backups rewritten]/] });
    assertRescued(t, image);
  });
}

t.test('a repair that turns a feature on tells the backups', async (t) => {
  const image = mke2fs(t, {
    type: 'ext2',
    blockSize: 1024,
    size: '32M',
    features: '^large_file,^resize_inode',
  });
  const empty = path.join(scratch(t), 'empty');
  fs.writeFileSync(empty, '');
  new Editor(image).run(`write ${empty} file`, 'sif file size 0x80000000');
  t.equal(check(image, { repair: true }).status, 'repaired');
  t.match(run('dumpe2fs', ['-h', '-o', 'superblock=8193', '-o', 'blocksize=1024', image]), /large_file/);
  assertClean(t, image);
});

for (const table of ['label: dos\n1M,4M', 'label: dos\n8M,4M', 'label: gpt\n1M,4M']) {
  t.test(`at offset 0, a stray table does not hide the backups: ${JSON.stringify(table)}`, async (t) => {
    const image = mke2fs(t, { blockSize: 1024, size: '33M' });
    debugfs(image, 'symlink kept target', { write: true });
    fs.truncateSync(image, 34 * MIB);
    const tree = readTree(image);
    losePrimary(image);
    run('sfdisk', ['-q', '--wipe', 'never', '--wipe-partitions', 'never', image], { input: table });
    t.equal(check(image, { offset: 0, repair: true }).status, 'repaired');
    t.equal(check(image, { offset: 0 }).status, 'clean');
    t.equal(attempt('e2fsck', ['-fn', image]).status, 0);
    t.same(readTree(image), tree);
  });
}

t.test('old backups give no way into a partition that holds something', async (t) => {
  const image = mke2fs(t, { blockSize: 1024, size: '32M' });
  losePrimary(image);
  run('sfdisk', ['-q', image], { input: 'label: dos\n1M,4M' });
  run('mke2fs', ['-qF', '-E', `offset=${MIB},nodiscard`, image, '4M']);
  const before = fs.readFileSync(image);
  t.throws(() => check(image, { offset: 0, repair: true }), /no superblock/);
  t.ok(before.equals(fs.readFileSync(image)));
});
