// What happens around a mount: its status and log, a driver that fails or dies, and unusual places.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { assertRefused, INODEFS, inodefs, shell, tryInodefs } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { isMounted, mount, mountInForeground, mountPoint, TRANSPORTS } from '../support/mounts.js';

const status = (directory) => JSON.parse(inodefs('status', directory, '--json'));

/** How often the threads of a process have gone to sleep. */
function sleeps(pid) {
  const count = (task) => /^voluntary_ctxt_switches:\s*(\d+)/m.exec(fs.readFileSync(task, 'utf8'))[1];
  const tasks = fs.readdirSync(`/proc/${pid}/task`);
  return tasks.reduce((sum, task) => sum + Number(count(`/proc/${pid}/task/${task}/status`)), 0);
}

for (const transport of TRANSPORTS) {
  t.test(`${transport}: status follows the cache and the commits`, async (t) => {
    const image = mke2fs(t);
    const { directory, driver, unmount } = await mount(t, image, transport, ['--writeback-interval', 3600]);
    const fresh = { transport, pid: driver.pid, readOnly: false, dirtyBytes: 0, lastCommit: null };
    t.has(status(directory), { image, ...fresh });
    shell('mkdir "$1/a" "$1/b"', directory);
    const { dirtyBytes, cacheHitRate } = status(directory);
    t.ok(dirtyBytes >= 2 * 4096, 'the new directories are dirty');
    t.ok(cacheHitRate > 0 && cacheHitRate < 1);
    const before = Date.now();
    shell('sync "$1/a"', directory);
    t.ok(Date.parse(status(directory).lastCommit) >= before);
    t.match(inodefs('status', directory), /^image +.*read-write[^]*^cache hit rate +\d+\.\d%/m);
    await unmount();
    assertClean(t, image);
  });

  t.test(`${transport}: a change is written back unasked, and then the driver sleeps`, async (t) => {
    const image = mke2fs(t);
    const { directory, driver, unmount } = await mount(t, image, transport, ['--writeback-interval', '20ms']);
    shell('mkdir "$1/a"', directory);
    while (status(directory).dirtyBytes > 0) await delay(20);
    const written = fs.statSync(image).mtimeMs;
    // Node tidies its heap for a while. A periodic wake-up would leave no quiet spell, ever.
    let quiet = false;
    for (let round = 0; round < 30 && !quiet; round++) {
      const before = sleeps(driver.pid);
      await delay(1100);
      quiet = sleeps(driver.pid) === before;
    }
    t.ok(quiet, 'no thread wakes');
    t.equal(fs.statSync(image).mtimeMs, written, 'nothing is written');
    await unmount();
    assertClean(t, image);
  });

  t.test(`${transport}: the next mount clears the mount point of a killed driver`, async (t) => {
    const image = mke2fs(t);
    const { directory, driver, exited } = await mount(t, image, transport);
    shell('echo kept > "$1/file"; sync "$1/file"', directory);
    driver.kill('SIGKILL');
    await exited;
    assertRefused(t, tryInodefs('status', directory), /has died/);
    t.match(tryInodefs('mount', image, `${directory}/`), { status: 0, stderr: /cleared/ });
    t.equal(shell('cat "$1/file"', directory), 'kept\n');
    inodefs('umount', directory);
    t.notOk(isMounted(directory));
    assertClean(t, image);
  });

  t.test(`${transport}: a mount may cover its own image`, async (t) => {
    const directory = mountPoint(t);
    const image = path.join(directory, 'image');
    inodefs('mount', image, directory, '--create', '16M', '--transport', transport);
    t.equal(shell('echo kept > "$1/file"; sync "$1/file"; ls "$1"', directory), 'file\nlost+found\n');
    inodefs('umount', directory);
    t.match(debugfs(image, 'cat /file'), /^kept$/m);
    assertClean(t, image);
  });

  t.test(
    `${transport}: the owner of a mount can use it synchronously, and exit without unmounting`,
    async (t) => {
      const image = mke2fs(t);
      const directory = mountPoint(t);
      const script = `
      import fs from 'node:fs';
      import { mountImage } from '${new URL('../../dist/mount/mount.js', import.meta.url)}';
      import { parseMountOptions } from '${new URL('../../dist/mount/options.js', import.meta.url)}';
      const [, image, directory, transport] = process.argv;
      await mountImage({ image, directory, transport, options: parseMountOptions([]) }, console.error);
      fs.writeFileSync(directory + '/file', 'kept');
      process.exit();`;
      // The driver shares the owner's standard error, so this returns when both have ended.
      run(process.execPath, ['--input-type=module', '-e', script, image, directory, transport]);
      t.notOk(isMounted(directory));
      t.match(debugfs(image, 'cat /file'), /^kept$/m);
      assertClean(t, image);
    },
  );
}

t.test('a background driver logs corruption in a private place, and umount reports it', async (t) => {
  const image = mke2fs(t);
  debugfs(image, ['mkdir bad', 'zap_block -f bad -p 85 0'], { write: true });
  const directory = mountPoint(t);
  const state = scratch(t);
  run(INODEFS, ['mount', image, directory], { env: { ...process.env, XDG_STATE_HOME: state } });
  t.not(attempt('ls', [`${directory}/bad`]).status, 0);
  t.has(status(directory), { readOnly: true });
  assertRefused(t, tryInodefs('umount', directory), /needs "inodefs check"/);
  t.notOk(isMounted(directory));
  const log = path.join(state, 'inodefs/mounts.log');
  t.match(fs.readFileSync(log, 'utf8'), new RegExp(`^20\\S+ "${directory}" ".*is now read-only`, 'm'));
  t.same([fs.statSync(path.dirname(log)).mode & 0o777, fs.statSync(log).mode & 0o777], [0o700, 0o600]);
});

t.test('a listing gives the names before a damaged block, and then the error', async (t) => {
  const image = mke2fs(t, { type: 'ext2', blockSize: 1024, size: '4M', features: '^dir_index' });
  // Four of these fill a block.
  const names = [...'abcdef'].map((letter) => letter.repeat(240));
  const making = names.map((name) => `mknod ${name} p`);
  debugfs(image, ['mkdir bad', 'cd bad', ...making, 'zap_block -f /bad -p 85 1'], { write: true });
  const { directory, unmount } = await mount(t, image, 'kernel', ['-o', 'ro']);
  const { status, stdout, stderr } = attempt('ls', [`${directory}/bad`]);
  t.same([status, stdout.trim().split('\n')], [2, names.slice(0, 4)]);
  t.match(stderr, /reading directory/);
  await unmount();
});

t.test('the log avoids a directory that is a link, or open to others', async (t) => {
  const [linked, open] = [scratch(t), scratch(t)];
  fs.symlinkSync(scratch(t), `${linked}/inodefs`);
  shell('mkdir -m 777 "$1/inodefs"', open);
  for (const state of [linked, open]) {
    const report = run(INODEFS, ['doctor'], { env: { ...process.env, XDG_STATE_HOME: state } });
    t.match(report, /log to (\/run\/.*inodefs|\/tmp\/inodefs-\d+)\/mounts.log/);
  }
});

t.test('umount reports changes that a full host could not take', async (t) => {
  const host = mountPoint(t);
  run('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'none', host]);
  const directory = mountPoint(t);
  inodefs('mkfs', `${host}/image`, '64M');
  const { exited } = await mountInForeground(t, `${host}/image`, directory);
  t.throws(() => shell('head -c 8M /dev/urandom > "$1/file"', directory));
  assertRefused(t, tryInodefs('umount', directory), /not saved.*no space/);
  t.same(await exited, [1, null]);
});

t.test('umount succeeds on a volume that was not clean before', async (t) => {
  const image = mke2fs(t, { type: 'ext2' });
  debugfs(image, 'ssv state 0', { write: true });
  const directory = mountPoint(t);
  inodefs('mount', image, directory);
  t.has(tryInodefs('umount', directory), { status: 0, stderr: '' });
  assertClean(t, image);
});

t.test('umount does not call an image free while a bind mount shows it', async (t) => {
  const image = mke2fs(t);
  const { directory, exited } = await mount(t, image);
  const bound = mountPoint(t);
  run('mount', ['--bind', directory, bound]);
  assertRefused(t, tryInodefs('umount', directory), /still mounted on/);
  shell('echo kept > "$1/file"', bound);
  inodefs('umount', bound);
  t.same(await exited, [0, null]);
  assertClean(t, image);
});

t.test('a command right after a plain umount waits for the driver', async (t) => {
  const image = mke2fs(t);
  const { directory, driver, exited } = await mount(t, image);
  shell('echo kept > "$1/file"', directory);
  const next = mountPoint(t);
  // A stopped driver stands in for a slow flush.
  const script = 'kill -STOP $1; umount -c "$2"; (sleep 2; kill -CONT $1) & "$3" mount "$4" "$5"';
  shell(script, driver.pid, directory, INODEFS, image, next);
  t.equal(shell('cat "$1/file"', next), 'kept\n');
  t.same(await exited, [0, null]);
  inodefs('umount', next);
  assertClean(t, image);
});
