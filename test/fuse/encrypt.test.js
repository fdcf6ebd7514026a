// Encrypted directories without their key. The kernel makes them, shows what to expect, and decrypts them after us.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openImage } from '../../dist/index.js';
import { INODEFS, inodefs } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { describeTree, mount, mountWithKernel, TRANSPORTS } from '../support/mounts.js';
import { encryptDirectory } from '../support/special-directories.js';

const FILL = `
  mkdir -p secret/big secret/empty; cd secret
  seq 30000 > large; echo small > small; ln small hard; mkfifo pipe; touch "$(seq -s- 80)"
  ln -s small short; ln -s "$(seq -s/ 200)" long
  (cd big && seq -f 'a-rather-long-name-to-fill-blocks-%g' 150 | xargs touch)
  for round in 1 2 3 4 5 6; do for name in one two; do seq 2000 >> $name; sync $name; done; done`;

const PROBE = `
  cd secret; file=$(find . -maxdepth 1 -type f -size +100k); exec 2>&1
  find . -printf '%p %y %s %n %l\\n' | sort
  cat $file; truncate -s 1 $file; touch new; mkdir new; ln -s a new; mkfifo new; ls missing
  mv $file other; mv $file ..; mv ../plain/file .; ln ../plain/file .; ln $file ../link; cat ../link
  chmod 600 $file; rm $file ../link; cd ..; rmdir secret; mv secret renamed; rm -r renamed; ls`;

const withKey = (t, image) => mountWithKernel(t, image, { options: ['test_dummy_encryption'] });
const script = (text, cwd) => attempt('sh', ['-c', text], { cwd }).stdout;

/** With `crowded`, the encrypted inodes lie in the last groups. */
function encrypted(t, { crowded, ...options } = {}) {
  const args = ['-g', 1024, '-N', 512, '-E', 'root_owner'];
  const image = mke2fs(t, { blockSize: 1024, size: '8M', features: 'encrypt', args, ...options });
  const first = mountWithKernel(t, image);
  script(
    `mkdir plain; echo plain > plain/file; ${crowded ? 'seq -f plain/%g 300 | xargs touch' : ''}`,
    first.directory,
  );
  first.unmount();
  const { directory, unmount } = withKey(t, image);
  run('sh', ['-ec', FILL], { cwd: directory });
  const secrets = describeTree(`${directory}/secret`);
  if (crowded) script('rm plain/[0-9]*', directory);
  unmount();
  return { image, secrets };
}

function copyOf(t, image) {
  const copy = path.join(scratch(t), 'copy');
  fs.copyFileSync(image, copy);
  return copy;
}

for (const features of ['encrypt', 'encrypt,^dir_index']) {
  await t.test(`${features}: names, targets and refusals are the kernel's`, async (t) => {
    const { image } = encrypted(t, { features });
    assertClean(t, image);
    const kernel = mountWithKernel(t, copyOf(t, image));
    const expected = script(PROBE, kernel.directory);
    kernel.unmount();
    t.match(expected, /Required key not available/);
    for (const transport of TRANSPORTS) {
      const copy = copyOf(t, image);
      const ours = await mount(t, copy, transport);
      t.equal(script(PROBE, ours.directory), expected, transport);
      await ours.unmount();
      assertClean(t, copy);
    }
  });
}

t.test('after a repair, a defragmentation and a shrink, the key opens everything', async (t) => {
  const { image, secrets } = encrypted(t, { crowded: true });
  const volume = await openImage(image, { readOnly: true });
  const entries = await volume.readdir('/secret', { withFileTypes: true });
  const directories = entries.filter((entry) => entry.isDirectory());
  const inodes = await Promise.all(directories.map(({ name }) => volume.stat(`/secret/${name}`)));
  await t.rejects(volume.open(`/secret/${entries.find((entry) => entry.isFile()).name}`), { code: 'ENOKEY' });
  await volume.close();
  debugfs(
    image,
    inodes.map(({ ino }) => `zap_block -f <${ino}> -o 4 -l 1 -p 3 0`),
    { write: true },
  );
  t.match(attempt(INODEFS, ['check', '--repair', image]).stdout, /directory rebuilt/);
  assertClean(t, image);
  inodefs('defrag', image);
  inodefs('resize', image, '4M');
  assertClean(t, image);
  const { directory, unmount } = withKey(t, image);
  t.same(describeTree(`${directory}/secret`), secrets);
  unmount();
});

t.test('export and copies leave out what is encrypted, say so and fail', async (t) => {
  const { image } = encrypted(t);
  const target = scratch(t);
  const exported = attempt(INODEFS, ['export', image], { encoding: 'latin1' });
  const listed = run('tar', ['-t'], { input: Buffer.from(exported.stdout, 'latin1') });
  t.same(listed.trim().split('\n').sort(), ['./', './lost+found/', './plain/', './plain/file']);
  inodefs('mv', image, '/secret', '/plain');
  const copies = [
    ['outcp', '-r', image, '/plain', target],
    ['cp', '-r', image, '/plain', '/copy'],
  ];
  for (const { status, stderr } of [exported, ...copies.map((args) => attempt(INODEFS, args))]) {
    t.equal(status, 1);
    t.match(stderr, /skipped .*secret.*: it is encrypted/);
  }
  t.same(fs.readdirSync(`${target}/plain`), ['file']);
  t.equal(run(INODEFS, ['cat', image, '/copy/file']), 'plain\n');
  assertClean(t, image);
});

/** As on Android. The files' inodes lie in the last groups. */
async function foldedAndEncrypted(t, policyFlags) {
  const args = ['-g', 1024, '-N', 256, '-E', 'root_owner'];
  const image = mke2fs(t, { blockSize: 1024, size: '8M', features: 'encrypt,casefold', args });
  const volume = await openImage(image);
  for (const [directory, count] of [
    ['/crowd', 170],
    ['/secret', 60],
  ]) {
    await volume.mkdir(directory);
    for (let index = 0; index < count; index++) await volume.writeFile(`${directory}/file-${index}`, '');
  }
  await volume.rm('/crowd', { recursive: true });
  await volume.close();
  encryptDirectory(image, '/secret', policyFlags);
  return image;
}

t.test('entries that carry their hashes keep them through a repair and a shrink', async (t) => {
  const image = await foldedAndEncrypted(t, 0);
  assertClean(t, image);
  const names = run(INODEFS, ['ls', image, '/secret']);
  debugfs(image, 'zap_block -f secret -o 28 -l 1 -p 9 0', { write: true });
  t.match(attempt(INODEFS, ['check', '--repair', image]).stdout, /directory rebuilt/);
  inodefs('resize', image, '4M');
  assertClean(t, image);
  t.equal(run(INODEFS, ['ls', image, '/secret']), names);
  inodefs('rm', '-r', image, '/secret');
  assertClean(t, image);
});

t.test('a file whose encryption depends on its inode number is not renumbered', async (t) => {
  const image = await foldedAndEncrypted(t, 0x8);
  t.match(attempt(INODEFS, ['resize', image, '4M']), { status: 1, stderr: /inode/ });
  assertClean(t, image);
});

t.test('a lost flag is set again, and a file that has lost its context moves to lost+found', async (t) => {
  const image = await foldedAndEncrypted(t, 0);
  debugfs(image, ['sif secret flags 0x40081000', 'ea_rm <200> c'], { write: true });
  const { stdout } = attempt(INODEFS, ['check', '--repair', image]);
  t.match(stdout, /the flag set/);
  t.notMatch(stdout, /renamed/);
  t.match(run(INODEFS, ['ls', image, '/lost+found']), /#200/);
  assertClean(t, image);
});
