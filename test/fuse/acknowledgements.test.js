// A call that succeeds has done what it promises. A copy of a mounted image is what a kill would leave.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { assertRefused, inodefs, shell, tryInodefs } from '../support/commands.js';
import { assertClean, attempt, debugfs, fsckComplaints, mke2fs, run } from '../support/images.js';
import { mount, TRANSPORTS } from '../support/mounts.js';

const NEVER = ['--writeback-interval', 3600];
const size = '16M';

function afterKill(image, command, ...args) {
  fs.copyFileSync(image, `${image}.copy`);
  return tryInodefs(command, `${image}.copy`, ...args).stdout;
}

/** Resolves once another process has stored "x" at each position of a mapping, which it then keeps. */
async function dirtyMapping(t, file, length, positions) {
  const script = `
import mmap, os, sys
descriptor = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT); os.ftruncate(descriptor, int(sys.argv[2]))
mapping = mmap.mmap(descriptor, 0)
for position in sys.argv[3:]: mapping[int(position)] = ord('x')
print(flush=True); sys.stdin.read()`;
  const child = spawn('python3', ['-c', script, file, length, ...positions]);
  const exited = once(child, 'exit');
  t.teardown(() => child.kill('SIGKILL'));
  await once(child.stdout, 'data');
  return () => (child.stdin.end(), exited);
}

const marks = (text) => [...text.matchAll(/x/g)].map(({ index }) => index);

for (const transport of TRANSPORTS) {
  await t.test(`${transport}: a mapping that only partly fits fails its sync`, async (t) => {
    const image = mke2fs(t, { size });
    const { directory } = await mount(t, image, transport);
    shell(
      'cd "$1"; truncate -s 512K file; head -c 100K /dev/zero >spare; ! cat /dev/zero >fill; rm spare; sync .',
      directory,
    );
    const script = `
import mmap, os, sys
mapping = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 0); mapping[:] = b'x' * len(mapping); mapping.flush()`;
    t.match(attempt('python3', ['-c', script, `${directory}/file`]).stderr, /No space left/);
    const unmounted = tryInodefs('umount', directory);
    if (transport === 'kernel') assertRefused(t, unmounted, /stores through a mapping were not saved/);
    assertClean(t, image);
  });

  await t.test(`${transport}: SIGTERM on a busy mount saves dirty mappings`, async (t) => {
    const image = mke2fs(t, { size });
    const { directory, driver, exited } = await mount(t, image, transport, NEVER);
    fs.mkdirSync(`${directory}/old`);
    await dirtyMapping(t, `${directory}/old/file`, 100_000, [5, 70_000]);
    fs.renameSync(`${directory}/old`, `${directory}/new`);
    driver.kill('SIGTERM');
    t.same(await exited, [0, null]);
    t.same(marks(inodefs('cat', image, '/new/file')), [5, 70_000]);
    assertClean(t, image);
  });

  await t.test(`${transport}: a copy sees stores through another's mapping`, async (t) => {
    const image = mke2fs(t, { size });
    const { directory, unmount } = await mount(t, image, transport);
    const positions = [4096, 500_000, 2 ** 21 - 1];
    const release = await dirtyMapping(t, `${directory}/file`, 2 ** 21, positions);
    run('cp', [`${directory}/file`, `${image}.out`]);
    t.same(marks(fs.readFileSync(`${image}.out`, 'latin1')), positions);
    await release();
    await unmount();
    assertClean(t, image);
  });

  await t.test(`${transport}: sync commits every change, and dirsync every change of a name`, async (t) => {
    const image = mke2fs(t, { size });
    const all = await mount(t, image, transport, [...NEVER, '-o', 'sync']);
    shell('cd "$1"; echo kept >file; chmod 604 file', all.directory);
    t.equal(afterKill(image, 'cat', '/file'), 'kept\n');
    t.match(afterKill(image, 'ls', '-l', '/file'), 'rw----r--');
    await all.unmount();
    const names = await mount(t, image, transport, [...NEVER, '-o', 'dirsync']);
    for (const [command, expected] of Object.entries({
      'mkdir a': 'a file',
      'mv file b': 'a b',
      'ln -s b c': 'a b c',
      'rmdir a': 'b c',
      'rm c': 'b',
    })) {
      shell(`cd "$1"; ${command}`, names.directory);
      t.equal(
        afterKill(image, 'ls')
          .match(/(?<=: )\w+\b(?!\+)/g)
          .join(' '),
        expected,
        command,
      );
    }
    await names.unmount();
    assertClean(t, image);
  });

  await t.test(`${transport}: a read-only remount commits, and nothing is written after it`, async (t) => {
    const image = mke2fs(t, { size });
    const { directory, unmount } = await mount(t, image, transport, [...NEVER, '-o', 'strictatime']);
    const ways = {
      'as mount.fuse3 asks': (word) =>
        inodefs(image, directory, '-o', `${word},remount,nosuid,nodev,user_id=0`),
      'behind our back': async (word) => {
        run('mount', ['-i', '-o', `remount,${word}`, directory]);
        while (word === 'ro' && /needs_recovery/.test(attempt('dumpe2fs', ['-h', image]).stdout))
          await delay(10);
      },
    };
    for (const [name, remount] of Object.entries(ways)) {
      fs.writeFileSync(`${directory}/file`, name);
      await remount('ro');
      t.match(debugfs(image, 'cat /file'), name);
      t.equal(fsckComplaints(image), '');
      const before = fs.readFileSync(image);
      shell('cat "$1/file"; ls "$1"; sync "$1"', directory);
      t.has(JSON.parse(inodefs('status', directory, '--json')), { readOnly: true, dirtyBytes: 0 });
      t.ok(before.equals(fs.readFileSync(image)), name);
      await remount('rw');
    }
    shell('echo again >"$1/file"; sync "$1"', directory);
    t.equal(afterKill(image, 'cat', '/file'), 'again\n');
    await unmount();
    assertClean(t, image);
  });
}

await t.test('a mount that began read-only cannot be made writable', async (t) => {
  const image = mke2fs(t, { size });
  const { directory, unmount } = await mount(t, image, 'kernel', ['-o', 'ro']);
  assertRefused(t, tryInodefs('mount', image, directory, '-o', 'remount,rw'), /not open for writing/);
  await unmount();
});

await t.test('chattr +D and +S commit like the options', async (t) => {
  const image = mke2fs(t, { size });
  const { directory, unmount } = await mount(t, image, 'kernel', NEVER);
  shell('cd "$1"; mkdir names; chattr +D names; touch names/new', directory);
  t.equal(afterKill(image, 'ls', '/names'), 'FILE: new\n');
  shell('cd "$1"; echo text >file; chattr +S file; truncate -s 2 file', directory);
  t.equal(afterKill(image, 'cat', '/file'), 'te');
  await unmount();
  assertClean(t, image);
});

await t.test('an asynchronous direct write with O_DSYNC is durable', async (t) => {
  const image = mke2fs(t, { size });
  const { directory, unmount } = await mount(t, image, 'kernel', NEVER);
  shell('fallocate -l 32K "$1/file"; sync "$1"', directory);
  const job = 'name=job size=32k bs=4k rw=write direct=1 sync=dsync ioengine=libaio buffer_pattern=0x78';
  run('fio', [...job.split(' ').map((word) => `--${word}`), `--filename=${directory}/file`]);
  t.equal(afterKill(image, 'cat', '/file'), 'x'.repeat(32_768));
  await unmount();
  assertClean(t, image);
});

await t.test('fuse-native keeps a time that is set alone', async (t) => {
  const image = mke2fs(t, { size });
  const { directory, unmount } = await mount(t, image, 'fuse-native');
  const times = (commands) => shell(`cd "$1"; ${commands}; stat -c '%X %Y' file`, directory).trim();
  t.equal(times('touch -d @100 file; touch -m -d @200 file'), '100 200');
  t.equal(times('touch -a -d @300 file'), '300 200');
  t.match(times('touch file'), /^(\d{10}) \1$/);
  await unmount();
  assertClean(t, image);
});

await t.test('fuse-native leaves no name for a file that is removed while open', async (t) => {
  const image = mke2fs(t, { size });
  const { directory, unmount } = await mount(t, image, 'fuse-native', NEVER);
  const usersOwn = '.fuse_hidden0000000200000001';
  shell('cd "$1"; echo a >removed; echo b >replaced; echo c >new; echo d >own', directory);
  const open = ['removed', 'replaced', 'own'].map((name) => fs.openSync(`${directory}/${name}`));
  shell('cd "$1"; mv own "$2"; rm removed; mv new replaced; sync .', directory, usersOwn);
  t.same(fs.readdirSync(directory), [usersOwn, 'lost+found', 'replaced']);
  t.equal(afterKill(image, 'ls'), `FILE: ${usersOwn}\nDIR: lost+found\nFILE: replaced\n`);
  t.same(
    open.map((descriptor) => fs.readFileSync(descriptor, 'utf8')),
    ['a\n', 'b\n', 'd\n'],
  );
  open.forEach((descriptor) => fs.closeSync(descriptor));
  await unmount();
  assertClean(t, image);
});
