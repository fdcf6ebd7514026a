// A program and its own mount. Each runs as a child with a time-out, so a deadlock fails the test.
import { setTimeout } from 'node:timers/promises';
import { mount, openImage } from 'inodefs';
import t from 'tap';
import { makeDisk } from '../support/disks.js';
import { assertClean, run } from '../support/images.js';
import { isMounted, mountPoint } from '../support/mounts.js';
import { newImage, outcome, runProgram } from './subjects.js';

const USE_OWN_MOUNT = `
  import fs from 'node:fs';
  import { execFileSync } from 'node:child_process';
  const [, image, directory] = process.argv;
  const mounted = await inodefs.mount(image, directory);
  process.chdir(directory);
  fs.writeSync(fs.openSync('a', 'w'), 'kept');
  execFileSync('cp', ['a', 'b'], { cwd: directory });`;

const ENDINGS = {
  'unmounts while it still has a file open': ['await mounted.unmount()', 0],
  'exits while mounted': ['process.exit(3)', 3],
  'is killed': ["process.kill(process.pid, 'SIGKILL')", null],
};

for (const [name, [ending, status]] of Object.entries(ENDINGS)) {
  await t.test(`a program that calls into its mount synchronously, then ${name}`, async (t) => {
    const [image, directory] = [await newImage(t), mountPoint(t)];
    // With no pipe to inherit, the driver cannot make this wait for longer than the program runs.
    t.equal(runProgram(USE_OWN_MOUNT + ending, [image, directory], { stdio: 'ignore' }).status, status);
    for (let tries = 0; status === null && tries < 100; tries++) {
      if ((await outcome(openImage(image).then((volume) => volume.close()))) === 'ok') break;
      await setTimeout(100);
    }
    t.notOk(isMounted(directory));
    assertClean(t, image);
    t.equal(run('debugfs', ['-R', 'cat b', image]), 'kept');
  });
}

await t.test('a program that exits after its driver has died says so and fails', async (t) => {
  const source = `
    import fs from 'node:fs';
    await inodefs.mount(...process.argv.slice(1));
    const driver = fs.readFileSync(\`/proc/self/task/\${process.pid}/children\`, 'utf8');
    process.kill(parseInt(driver), 'SIGKILL');
    process.exit(0);`;
  const { status, stderr } = runProgram(source, [await newImage(t), mountPoint(t)]);
  t.equal(status, 1);
  t.match(stderr, /last changes may be lost/);
});

await t.test('options reach the mount, and an outside unmount settles `closed`', async (t) => {
  const disk = makeDisk(t, ['label: gpt', '1MiB,8MiB', '9MiB,8MiB'], { one: [1, 8], two: [9, 8] });
  const directory = mountPoint(t);
  const mounted = await mount(disk, directory, { partition: 2, readOnly: true, options: ['noexec'] });
  t.match(run('findmnt', ['-no', 'OPTIONS', directory]), /^ro,.*noexec/);
  run('fusermount3', ['-u', directory]);
  await t.resolves(mounted.closed);
  await t.resolves(mounted[Symbol.asyncDispose]());
});

await t.test('a mount that cannot be made says why', async (t) => {
  const [image, directory] = [await newImage(t), mountPoint(t)];
  await t.rejects(mount(`${image}-missing`, directory), { code: 'ENOENT' });
  await t.rejects(mount(image, directory, { options: ['turbo'] }), { code: 'EINVAL', message: /turbo/ });
  await t.rejects(mount(Buffer.alloc(8), directory), { code: 'ERR_INVALID_ARG_TYPE' });
  const volume = await openImage(image);
  await t.rejects(mount(image, directory), { code: 'EBUSY' });
  await volume.close();
  t.notOk(isMounted(directory));
});

await t.test("a mount can grow, and edit somebody else's files", async (t) => {
  const image = await newImage(t, { size: '4M', owner: { uid: 7, gid: 8 } });
  const source = `
    import fs from 'node:fs';
    const [, image, directory] = process.argv;
    const mounted = await inodefs.mount(image, directory, { edit: true, grow: '64M' });
    fs.writeFileSync(directory + '/large', Buffer.alloc(6 * 2 ** 20, 1));
    await mounted.unmount();`;
  t.equal(runProgram(source, [image, mountPoint(t)]).status, 0);
  t.match(run('debugfs', ['-R', 'stat large', image]), /User: +7 +Group: +8 .*Size: 6291456/);
  assertClean(t, image);
});
