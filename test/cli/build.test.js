import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openImageDevice } from '../../dist/image/image.js';
import { assertRefused, INODEFS, inodefs, shell, tryInodefs } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { describeTree, inKernel, sampleTree, writeFiles } from '../support/trees.js';

const sample = sampleTree(t, 2);
const expected = describeTree(sample);
const whole = path.join(scratch(t), 'image');
inodefs('mkfs', whole, '--from', sample);
const small = writeFiles(scratch(t), { 'etc/motd': 'hello' });

const pipeline = (script, ...args) => attempt('bash', ['-o', 'pipefail', '-c', script, INODEFS, ...args]);
const onTerminal = (command) => attempt('script', ['-qec', command, '/dev/null']);

t.test('GNU tar unpacks an export to what went in', async (t) => {
  const out = scratch(t);
  const unpack = 'tar -xpC "$2" --numeric-owner --xattrs --xattrs-include=* --warning=no-timestamp';
  t.has(pipeline(`"$0" export "$1" | ${unpack}`, whole, out), { status: 0, stderr: '' });
  t.strictSame(describeTree(out), expected);
  t.ok(fs.statSync(`${out}/holes`).blocks < 4096, 'with its holes');
});

t.test('an export builds the same image again, through gzip and a pipe', async (t) => {
  const image = path.join(scratch(t), 'image');
  t.has(pipeline('"$0" export "$1" | gzip -1 | "$0" mkfs "$2" --from -', whole, image), {
    status: 0,
    stderr: '',
  });
  assertClean(t, image);
  t.strictSame(inKernel(t, image, describeTree), expected);
});

t.test('export takes a directory or a file, and says what is missing', async (t) => {
  const list = (where) => pipeline('"$0" export "$1" "$2" | tar -t | sort', whole, where).stdout;
  t.equal(list('/../etc'), './\n./empty/\n./motd\n./nothing\n');
  t.equal(list('etc/motd'), './motd\n');
  assertRefused(t, tryInodefs('export', whole, '/absent'), /"absent" does not exist/);
});

t.test('export minds where its output goes', async (t) => {
  t.match(onTerminal(`${INODEFS} export ${whole}`), {
    status: 1,
    stdout: /will not write a tar to a terminal/,
  });
  t.has(pipeline('"$0" export "$1" | head -c 1', whole), { status: 141, stderr: '' });
  assertRefused(t, pipeline('"$0" export "$1" > /dev/full', whole), /cannot write the tar: no space left/);
  assertRefused(t, pipeline('"$0" export "$1" >> "$1"', whole), /into .* itself/);
});

t.test('export stops at names that could lead outside, and at cycles', async (t) => {
  const corrupt = (commands, from, to) => {
    const image = mke2fs(t, { type: 'ext2', size: '1M' });
    debugfs(image, commands, { write: true });
    if (from) fs.writeFileSync(image, fs.readFileSync(image, 'latin1').replace(from, to), 'latin1');
    return tryInodefs('export', image);
  };
  assertRefused(t, corrupt(['mkdir QQQQQ'], 'QQQQQ', '../up'), /illegal name/);
  assertRefused(t, corrupt(['symlink twin1 /tmp', 'mkdir twin2'], 'twin2', 'twin1'), /holds "twin1" twice/);
  assertRefused(t, corrupt(['mkdir a', 'ln a a/again']), /has a second name/);
});

t.test('--owner overrides every owner, and the image in its own source is skipped', async (t) => {
  const top = writeFiles(scratch(t), { 'a/file': 'x', image: '' });
  const image = path.join(top, 'image');
  t.match(tryInodefs('mkfs', image, '--from', top, '--owner', '12:34'), {
    status: 0,
    stderr: /the image itself/,
  });
  assertClean(t, image);
  const listing = inKernel(t, image, (mounted) => shell('find "$1" -printf "%U:%G %P\n" | sort', mounted));
  t.equal(listing, '12:34 \n12:34 a\n12:34 a/file\n12:34 lost+found\n');
  assertRefused(t, tryInodefs('mkfs', image, '--owner', 'root'), /Expected two numbers/);
});

t.test(
  'an image is replaced only with --force and when idle, and keeps its mode and its symlink',
  async (t) => {
    const image = mke2fs(t, { size: '16M' });
    const link = path.join(scratch(t), 'link');
    fs.symlinkSync(image, link);
    fs.chmodSync(image, 0o640);
    assertRefused(t, tryInodefs('mkfs', link, '--from', small), /use --force/);
    assertRefused(t, tryInodefs('mkfs', link, '--from', image, '--force'), /both the image and its source/);
    assertRefused(
      t,
      tryInodefs('mkfs', link, '--from', `${small}/absent`, '--force'),
      /cannot read .*: no such file/,
    );
    assertRefused(
      t,
      tryInodefs('mkfs', `${small}/absent/image`, '--from', small),
      /cannot create .*: no such file/,
    );
    const holder = openImageDevice(image);
    assertRefused(t, tryInodefs('mkfs', link, '--from', small, '--force'), /in use/);
    holder.close();
    inodefs('mkfs', link, '--from', small, '--force');
    assertClean(t, image);
    t.match(debugfs(image, 'cat /etc/motd'), 'hello');
    t.has(fs.statSync(image), { mode: 0o100640, size: 2 * 2 ** 20 });
  },
);

t.test('a partition is filled, and nothing around it changes', async (t) => {
  const disk = path.join(scratch(t), 'disk');
  fs.writeFileSync(disk, Buffer.alloc(5 * 2 ** 20, 0x55));
  inodefs('mkfs', disk, '3M', '-o', 'offset=1M', '--from', small, '--force');
  const bytes = fs.readFileSync(disk);
  t.ok(
    Buffer.concat([bytes.subarray(0, 2 ** 20), bytes.subarray(2 ** 22)]).equals(Buffer.alloc(2 ** 21, 0x55)),
  );
  assertClean(t, `${disk}?offset=${2 ** 20}`);
});

t.test('SOURCE_DATE_EPOCH alone makes two builds equal', async (t) => {
  const [first, second] = ['first', 'second'].map((name) => {
    const image = path.join(scratch(t), name);
    run('env', ['SOURCE_DATE_EPOCH=1700000000', INODEFS, 'mkfs', image, '--from', sample]);
    assertClean(t, image);
    return fs.readFileSync(image);
  });
  t.ok(first.equals(second));
});

t.test('standard input must be a tar, and a refusal does not wait for its end', async (t) => {
  const image = path.join(scratch(t), 'image');
  t.match(onTerminal(`${INODEFS} mkfs ${image} --from -`).stdout, /will not read a tar from a terminal/);
  const child = spawn(INODEFS, ['mkfs', image, '--from', '-']);
  child.stdin.write('not a tar '.repeat(100));
  t.strictSame(await once(child, 'exit'), [1, null]);
});

for (const signal of ['SIGINT', 'SIGKILL']) {
  t.test(`${signal} leaves the old image and nothing else`, async (t) => {
    const place = writeFiles(scratch(t), { image: 'old' });
    const child = spawn(INODEFS, ['mkfs', `${place}/image`, '--from', '-', '--force']);
    // More than a pipe holds, so the build is under way once this is written.
    const start = run('tar', ['-cC', sample, 'big'], { encoding: 'buffer' }).subarray(0, 2 ** 20);
    await new Promise((resolve) => child.stdin.write(start, resolve));
    child.kill(signal);
    t.strictSame(await once(child, 'exit'), [null, signal]);
    t.strictSame(fs.readdirSync(place), ['image']);
    t.equal(fs.readFileSync(`${place}/image`, 'utf8'), 'old');
  });
}
