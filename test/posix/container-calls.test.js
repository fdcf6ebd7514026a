// What container runtimes and file servers ask of a filesystem: unnamed files, whiteouts, handles, birth times, trimming.
import fs from 'node:fs';
import t from 'tap';
import { inodefs, shell } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run } from '../support/images.js';
import { errorCode, mount, mountPoint } from '../support/mounts.js';
import { ALICE, as, enter, FULL_PROTOCOL, makeFile, modeOf, onEachDriver } from './filesystems.js';
import { handleOf, linkOpenFile, openHandle, rename, RENAME, withFile } from './system-calls.js';

const O_TMPFILE = 0o20200000;
const unnamed = (directory) => fs.openSync(directory, O_TMPFILE | fs.constants.O_RDWR, 0o666);

await onEachDriver(t, [
  [
    FULL_PROTOCOL,
    'an unnamed file can be given a name, or vanish',
    (t) => {
      const [kept, dropped] = as(ALICE, () => [unnamed('.'), unnamed('.')]);
      for (const descriptor of [kept, dropped]) fs.writeSync(descriptor, 'text');
      t.has(fs.fstatSync(kept), { nlink: 0, uid: ALICE });
      t.same(fs.readdirSync('.'), []);
      linkOpenFile(kept, 'named');
      [kept, dropped].forEach((descriptor) => fs.closeSync(descriptor));
      t.same(
        [fs.readFileSync('named', 'utf8'), modeOf('named'), fs.statSync('named').nlink],
        ['text', '644', 1],
      );
    },
  ],
  [
    FULL_PROTOCOL,
    'a rename can leave a whiteout',
    (t) => {
      makeFile('old', { contents: 'text' });
      makeFile('new');
      rename('old', 'new', RENAME.whiteout);
      t.has(fs.lstatSync('old'), { mode: fs.constants.S_IFCHR, rdev: 0 });
      t.equal(fs.readFileSync('new', 'utf8'), 'text');
    },
  ],
  [
    FULL_PROTOCOL,
    'a birth time outlasts changes',
    (t) => {
      makeFile('file');
      const { birthtimeMs } = fs.statSync('file');
      t.ok(Math.abs(birthtimeMs - Date.now()) < 60_000);
      run('sleep', [0.02]);
      fs.utimesSync('file', 5, 7);
      t.has(fs.statSync('file'), { birthtimeMs, atimeMs: 5000, mtimeMs: 7000 });
    },
  ],
  [
    FULL_PROTOCOL,
    "the kernel's overlayfs takes it as an upper directory",
    (t) => {
      const [lower, merged] = [mountPoint(t), mountPoint(t)];
      shell(
        'mkdir upper work; cd "$1"; mkdir directory; echo a | tee changed moved removed directory/file',
        lower,
      );
      run('mount', ['-t', 'overlay', '-o', `lowerdir=${lower},upperdir=upper,workdir=work`, 'none', merged]);
      try {
        const changes = 'echo b >>changed; mv moved there; rm -r removed directory; mkdir directory';
        t.equal(
          shell(`cd "$1"; ${changes}; cat changed; ls -A . directory | xargs`, merged),
          'a\nb\n.: changed directory there directory:\n',
        );
      } finally {
        run('umount', [merged]);
      }
      t.ok(['moved', 'removed'].every((name) => fs.lstatSync(`upper/${name}`).isCharacterDevice()));
    },
  ],
]);

for (const driver of FULL_PROTOCOL) {
  await t.test(`${driver}: a file handle outlives the mount, but not its file`, async (t) => {
    const image = mke2fs(t);
    const first = await enter(t, image, driver);
    shell('mkdir -p a/b; echo text >a/b/file; touch gone reused');
    const [file, directory, gone, reused] = ['a/b/file', 'a/b', 'gone', 'reused'].map(handleOf);
    shell('rm reused; sync .; touch other; rm gone');
    await first.leave();
    const second = await enter(t, image, driver);
    withFile('.', 'r', (root) => {
      const [text, folder] = [file, directory].map((handle) => openHandle(root, handle));
      t.equal(fs.readFileSync(text, 'utf8'), 'text\n');
      t.equal(fs.readlinkSync(`/proc/self/fd/${folder}`), `${second.directory}/a/b`);
      [text, folder].forEach((descriptor) => fs.closeSync(descriptor));
      t.same(
        [gone, reused].map((handle) => errorCode(() => openHandle(root, handle))),
        ['ESTALE', 'ESTALE'],
      );
      for (const number of driver === 'kernel' ? [8, 9000, 2 ** 31] : []) {
        const invented = Buffer.from(gone);
        invented.writeUInt32LE(number, 12);
        t.equal(
          errorCode(() => openHandle(root, invented)),
          'ESTALE',
          `inode ${number}`,
        );
      }
    });
    await second.leave();
  });
}

await t.test('an unnamed file that a kill interrupts is freed', async (t) => {
  const image = mke2fs(t);
  const { directory, driver, exited } = await mount(t, image);
  const descriptor = unnamed(directory);
  fs.writeSync(descriptor, 'text');
  fs.fsyncSync(descriptor);
  driver.kill('SIGKILL');
  await exited;
  errorCode(() => fs.closeSync(descriptor));
  inodefs('mkdir', image, '/next');
  t.match(debugfs(image, 'stat /next'), /Inode: 12 /);
  assertClean(t, image);
});

await t.test('fstrim gives free blocks back to the host, for root and the owner only', async (t) => {
  const image = mke2fs(t);
  const { directory, leave } = await enter(t, image, 'kernel');
  shell('head -c 8M /dev/urandom >gone; echo text >kept; sync .; rm gone');
  const used = () => fs.statSync(image).blocks * 512;
  const before = used();
  fs.chmodSync(`${directory}/..`, 0o755);
  t.match(attempt('fstrim', [directory], { uid: ALICE }).stderr, /not permitted/);
  t.match(run('fstrim', ['-v', '-m', '1G', directory]), /\(0 bytes\)/);
  t.match(attempt('fstrim', ['-o', '1G', directory]).stderr, /Invalid argument/);
  t.match(run('fstrim', ['-v', '-o', '60M', directory]), /\(4194304 bytes\)/);
  run('fstrim', [directory]);
  t.ok(before - used() > 7 * 2 ** 20);
  await leave();
  t.match(debugfs(image, 'cat /kept'), /^text$/m);
});
