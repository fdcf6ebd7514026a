// qemu-nbd beside a driver: locks, signals, and the death of either.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { openImage } from '../../../dist/index.js';
import { assertRefused, INODEFS, inodefs, tryInodefs } from '../../support/commands.js';
import { attempt, debugfs, mke2fs, run } from '../../support/images.js';
import { errorCode, isMounted, mount, mountPoint } from '../../support/mounts.js';
import {
  assertSound,
  convert,
  ending,
  isRunning,
  serverOf,
  startQemuNbd,
} from '../../support/virtual-disks.js';

const newDisk = (t) => convert(mke2fs(t), 'qcow2');
const contentsOf = (number) => `${number}\n`.repeat(20_000);
const LEAKS_ONLY = 3;

/** Copies files until that fails, and prints the number of each once it is synced. */
const COPY = 'for n in $(seq 500); do yes $n | head -n 20000 >$n && sync $n . && echo $n || exit; done';

for (const victim of ['driver', 'server']) {
  await t.test(`killing the ${victim} during a copy loses nothing that was synced`, async (t) => {
    const file = newDisk(t);
    const { driver, directory, exited, messages } = await mount(t, file);
    const server = serverOf(driver.pid);
    const copy = spawn('sh', ['-c', COPY], { cwd: directory, stdio: ['ignore', 'pipe', 'ignore'] });
    const copied = once(copy, 'close');
    let synced = '';
    copy.stdout.on('data', (text) => (synced += text));
    while (!synced.includes('5') && copy.exitCode === null) await delay(1);
    process.kill(victim === 'driver' ? driver.pid : server, 'SIGKILL');
    t.not((await copied)[0], 0, 'the copy fails');
    if (victim === 'server') {
      t.match(
        errorCode(() => fs.mkdirSync(path.join(directory, 'late'))),
        /EROFS|EIO/,
      );
      t.equal(tryInodefs('umount', directory).status, 1);
    }
    await exited;
    if (victim === 'server') t.match(messages(), /connection to its server is lost/);
    await ending(server);
    t.ok(
      [0, LEAKS_ONLY].includes(attempt('qemu-img', ['check', file]).status),
      'the container has no errors',
    );

    const volume = await openImage(file, { onWarning: () => {} });
    for (const number of synced.trim().split('\n')) {
      t.ok((await volume.readFile(`/${number}`, 'utf8')) === contentsOf(number), `file ${number}`);
    }
    await volume.close();
    run('qemu-img', ['check', '-r', 'leaks', file]);
    assertSound(t, file, 'qcow2');
  });
}

await t.test("the next command waits for a killed driver's server", async (t) => {
  const file = newDisk(t);
  const { driver, exited } = await mount(t, file);
  const server = serverOf(driver.pid);
  process.kill(server, 'SIGSTOP');
  driver.kill('SIGKILL');
  await exited;
  const resumed = once(spawn('sh', ['-c', 'sleep 0.3; kill -CONT "$1"', 'sh', server]), 'exit');
  await (await openImage(file, { onWarning: () => {} })).close();
  await resumed;
  await ending(server);
  assertSound(t, file, 'qcow2');
});

await t.test('Ctrl-C reaches only the driver, which saves everything', async (t) => {
  const [file, directory] = [newDisk(t), mountPoint(t)];
  const words = ['mount', '-f', file, directory, '--writeback-interval', '600s'];
  const driver = spawn(INODEFS, words, {
    detached: true,
    stdio: 'ignore',
    timeout: 120_000,
    killSignal: 'SIGKILL',
  });
  const exited = once(driver, 'exit');
  while (!isMounted(directory) && driver.exitCode === null) await delay(10);
  const server = serverOf(driver.pid);
  fs.writeFileSync(path.join(directory, 'file'), 'unsynced');
  process.kill(-driver.pid, 'SIGINT');
  t.same(await exited, [0, null]);
  t.notOk(isRunning(server));
  t.match(debugfs(assertSound(t, file, 'qcow2'), 'cat /file'), /unsynced/);
});

await t.test(
  'one writer or many readers, among us and QEMU, and the file is free after umount',
  async (t) => {
    const [file, directory] = [newDisk(t), mountPoint(t)];
    inodefs('mount', file, directory);
    assertRefused(t, tryInodefs('ls', file), /is mounted on/);
    t.match(attempt('qemu-img', ['check', file]).stderr, /lock/);
    inodefs('umount', directory);
    assertSound(t, file, 'qcow2');

    const before = fs.readFileSync(file);
    const readers = await Promise.all([1, 2].map(() => openImage(file, { readOnly: true })));
    await t.rejects(openImage(file), { code: 'EBUSY' });
    t.match(attempt('qemu-img', ['resize', file, '1G']).stderr, /lock/);
    for (const reader of readers) await reader.close();
    t.ok(fs.readFileSync(file).equals(before), 'readers change nothing');

    startQemuNbd(t, file, 'qcow2');
    await t.rejects(openImage(file), { code: 'EBUSY' });
  },
);
