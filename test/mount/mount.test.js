import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertRefused, inodefs, shell, tryInodefs } from '../support/commands.js';
import { isMounted, mountInForeground, mountPoint } from '../support/mounts.js';
import { assertClean, debugfs, mke2fs, run, scratch } from '../support/images.js';

t.test('--create formats a missing image, and later mounts what is there', async (t) => {
  const image = path.join(scratch(t), 'an image, #1');
  const directory = mountPoint(t, 'a mount; $point');
  t.match(inodefs('mount', image, directory, '--create', '32M'), /ext4, 32 MiB/);
  shell('echo kept > "$1/file"', directory);
  inodefs('umount', directory);
  t.equal(inodefs('mount', image, directory, '--create', '64M'), '');
  t.equal(shell('cat "$1/file"', directory), 'kept\n');
  inodefs('umount', `${directory}/`);
  t.equal(fs.statSync(image).size, 2 ** 25);
  assertClean(t, image);
});

t.test('--create formats an image of zeros, but only for a mount point that exists', async (t) => {
  const image = path.join(scratch(t), 'image');
  const directory = mountPoint(t);
  fs.writeFileSync(image, Buffer.alloc(4096));
  assertRefused(t, tryInodefs('mount', image, `${directory}/missing`, '--create', '16M'), /mount point/);
  t.equal(fs.statSync(image).size, 4096);
  inodefs('mount', image, directory, '--create', '16M');
  inodefs('umount', directory);
  assertClean(t, image);
});

for (const transport of ['kernel', 'fuse-native']) {
  t.test(`${transport}: umount returns with the image flushed, clean and free`, async (t) => {
    const image = mke2fs(t);
    const directory = mountPoint(t);
    inodefs('mount', image, directory, '--transport', transport, '--writeback-interval', '3600');
    shell('cd "$1"; seq 300 | xargs mkdir; echo last > 300/file', directory);
    inodefs('umount', directory);
    run('flock', ['--nonblock', image, 'true']);
    t.notOk(isMounted(directory));
    t.match(run('dumpe2fs', ['-h', image]), /state: +clean$/m);
    t.match(debugfs(image, 'cat /300/file'), /^last$/m);
    assertClean(t, image);
  });
}

t.test('read-only mounts share an image and do not change it', async (t) => {
  const image = mke2fs(t, { size: '16M' });
  const before = fs.readFileSync(image);
  const directories = [mountPoint(t), mountPoint(t)];
  for (const directory of directories) inodefs('mount', image, directory, '-o', 'ro');
  t.throws(() => shell('LC_ALL=C touch "$1/file"', directories[0]), /Read-only file system/);
  for (const directory of directories) inodefs('umount', directory);
  run('flock', ['--nonblock', image, 'true']);
  t.ok(before.equals(fs.readFileSync(image)));
});

t.test('umount leaves a mount that is in use', async (t) => {
  const image = mke2fs(t);
  const directory = mountPoint(t);
  inodefs('mount', image, directory, '--cache-entries', 64, '--cache-size', '1M');
  const descriptor = fs.openSync(directory);
  const result = tryInodefs('umount', directory);
  fs.closeSync(descriptor);
  assertRefused(t, result, /busy|in use/);
  inodefs('umount', directory);
  assertClean(t, image);
});

t.test('umount clears the mount of a killed driver and says so', async (t) => {
  const image = mke2fs(t);
  const directory = mountPoint(t);
  const { driver, exited } = await mountInForeground(t, image, directory);
  shell('touch "$1/file"; sync "$1/file"', directory);
  driver.kill('SIGKILL');
  await exited;
  assertRefused(t, tryInodefs('umount', directory), /driver had died.*not clean/);
  t.notOk(isMounted(directory));
  inodefs('mount', image, directory);
  inodefs('umount', directory);
  assertClean(t, image);
});
