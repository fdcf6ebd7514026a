import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertRefused, INODEFS, inodefs, tryInodefs } from '../support/commands.js';
import { isMounted, mountPoint } from '../support/mounts.js';
import { attachLoop } from '../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';

const size = '16M';

function assertMountRefused(t, image, pattern, { args = [], directory = mountPoint(t) } = {}) {
  const before = fs.readFileSync(image);
  assertRefused(t, tryInodefs('mount', image, directory, ...args), pattern);
  t.ok(before.equals(fs.readFileSync(image)), 'the image is untouched');
  t.notOk(isMounted(directory), 'nothing is mounted');
}

t.test('a file that is not an ext image', async (t) => {
  const image = path.join(scratch(t), 'image');
  fs.writeFileSync(image, 'text'.repeat(4096));
  for (const args of [[], ['-f'], ['--create', size]]) assertMountRefused(t, image, /not an ext/, { args });
});

t.test('a missing image', async (t) => {
  const image = path.join(scratch(t), 'image');
  assertRefused(t, tryInodefs('mount', image, mountPoint(t)), /does not exist; --create/);
});

t.test('an image that is truncated before its root', async (t) => {
  const image = mke2fs(t, { size });
  fs.truncateSync(image, 2 ** 13);
  assertMountRefused(t, image, /truncated/);
});

t.test('an unsupported feature', async (t) => {
  const compressed = mke2fs(t, { size });
  debugfs(compressed, 'feature compression', { write: true });
  assertMountRefused(t, compressed, /compression/);
});

t.test('a mount point that is missing, or is a file', async (t) => {
  const image = mke2fs(t, { size });
  assertMountRefused(t, image, /mount point .* does not exist/, { directory: `${image}.missing` });
  assertMountRefused(t, image, /not a directory/, { directory: image });
});

t.test('bad options', async (t) => {
  const image = mke2fs(t, { size });
  assertMountRefused(t, image, /sideways/, { args: ['-o', 'sideways'] });
  assertMountRefused(t, image, /uid= takes a whole number/, { args: ['-o', 'uid=-1'] });
  assertMountRefused(t, image, /every user root/, { args: ['-o', 'fakeroot,allow_other'] });
  assertMountRefused(t, image, /duration/, { args: ['--writeback-interval', '0'] });
  assertMountRefused(t, image, /allow_other/, { args: ['--transport', 'fuse-native', '-o', 'allow_other'] });
});

t.test('a second writer', async (t) => {
  const image = mke2fs(t, { size });
  const directory = mountPoint(t);
  inodefs('mount', image, directory);
  assertMountRefused(t, image, /in use|locked/);
  assertRefused(t, tryInodefs('mount', mke2fs(t, { size }), directory), /already mounted/);
  assertRefused(t, tryInodefs('mkfs', image, '--force'), /in use .* is mounted on .*mnt/);
  inodefs('umount', directory);
  assertClean(t, image);
});

t.test('a block device that the kernel has mounted, and the file behind it', async (t) => {
  const image = mke2fs(t, { size });
  const device = attachLoop(t, image);
  run('mount', ['-o', 'ro', device, mountPoint(t)]);
  assertMountRefused(t, device, /mounted/);
  assertMountRefused(t, image, /loop/);
});

t.test('a machine without /dev/fuse', async (t) => {
  const image = mke2fs(t, { size });
  const before = fs.readFileSync(image);
  const emptyDev = 'mount -t tmpfs none /dev && mknod -m 666 /dev/null c 1 3 && exec "$@"';
  const there = (...args) => attempt('unshare', ['--mount', 'sh', '-c', emptyDev, 'sh', INODEFS, ...args]);
  assertRefused(t, there('mount', image, mountPoint(t)), /\/dev\/fuse/);
  t.match(there('doctor'), { status: 1, stdout: /^FAIL +FUSE device: .*modprobe/m });
  t.ok(before.equals(fs.readFileSync(image)), 'the image is untouched');
});

t.test('a container that may not mount', async (t) => {
  const image = mke2fs(t, { size });
  const before = fs.readFileSync(image);
  const there = (...args) => attempt('setpriv', ['--bounding-set', '-sys_admin', INODEFS, ...args]);
  assertRefused(t, there('mount', image, mountPoint(t)), /SYS_ADMIN/);
  t.match(there('doctor'), { status: 1, stdout: /^FAIL +right to mount: .*SYS_ADMIN/m });
  t.ok(before.equals(fs.readFileSync(image)), 'the image is untouched');
});

t.test('umount of a directory that is not our mount', async (t) => {
  const directory = mountPoint(t);
  assertRefused(t, tryInodefs('umount', directory), /not an inodefs mount/);
  run('mount', ['-t', 'tmpfs', 'none', directory]);
  assertRefused(t, tryInodefs('umount', directory), /not an inodefs mount/);
  t.ok(isMounted(directory), 'the other mount stays');
});
