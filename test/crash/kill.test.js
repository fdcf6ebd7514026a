// The real driver is killed in the middle of `cp -a`, or runs out of room on the host.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { tryInodefs } from '../support/commands.js';
import { assertClean, mke2fs, run, scratch } from '../support/images.js';
import { isMounted, mount, mountPoint, mountWithKernel, runAsRoot } from '../support/mounts.js';
import { seededRandom } from '../support/recording-device.js';
import { scaled } from './support.js';

const VOLUMES = [
  { type: 'ext4', blockSize: 4096 },
  { type: 'ext3', blockSize: 1024 },
  { type: 'ext4', blockSize: 1024 },
];
const SYNCED = Buffer.alloc(20_000, 'synced');
const random = seededRandom(9);

const source = scratch(t);
for (let index = 0; index < 600; index++) {
  const name = path.join(source, `directory${index % 7}`, `file${index}`);
  fs.mkdirSync(path.dirname(name), { recursive: true });
  if (index % 50 === 49) fs.symlinkSync(`target${index}`, name);
  else fs.writeFileSync(name, Buffer.alloc(random(index % 40 ? 6000 : 300_000), `${index} `));
}

/** The files under `copy` that are not a start of their original. */
function filesWithForeignBytes(copy) {
  return fs.readdirSync(copy, { recursive: true }).filter((name) => {
    if (!fs.lstatSync(path.join(copy, name)).isFile()) return false;
    const data = fs.readFileSync(path.join(copy, name));
    return !data.equals(fs.readFileSync(path.join(source, name)).subarray(0, data.length));
  });
}

for (let round = 0; round < scaled(4, 100); round++) {
  const byKernel = round % 2 === 0;
  await t.test(`kill -9 number ${round + 1}, replayed by ${byKernel ? 'the kernel' : 'us'}`, async (t) => {
    const args = ['-J', `size=${VOLUMES[round % 3].blockSize / 1024}`, '-E', 'root_owner'];
    const image = mke2fs(t, { ...VOLUMES[round % 3], size: '512M', args });
    const { directory, driver, exited } = await mount(t, image, 'kernel', ['--writeback-interval', '10ms']);
    fs.writeFileSync(path.join(directory, 'synced'), SYNCED);
    run('sync', [path.join(directory, 'synced')]);

    const script = 'i=0; while cp -a "$1" "$2/copy$i"; do i=$((i + 1)); done';
    const copier = spawn('sh', ['-c', script, 'sh', source, directory], { stdio: 'ignore' });
    const copied = once(copier, 'exit');
    while (!fs.existsSync(path.join(directory, 'copy0')) && copier.exitCode === null) await delay(5);
    await delay(20 + random(500));
    t.equal(copier.exitCode, null, 'cp is still at work');
    driver.kill('SIGKILL');
    await Promise.all([exited, copied]);

    let recovered = { directory };
    if (byKernel) {
      t.match(tryInodefs('umount', directory), { status: 1, stderr: /^inodefs: / }, 'umount admits the loss');
      t.notOk(isMounted(directory), 'and clears the mount point');
      recovered = mountWithKernel(t, image);
    } else {
      t.match(tryInodefs('mount', image, directory), { status: 0 }, 'the next mount clears the mount point');
      recovered.unmount = () => t.match(tryInodefs('umount', directory), { status: 0 });
    }
    t.ok(
      fs.readFileSync(path.join(recovered.directory, 'synced')).equals(SYNCED),
      'what was synced is there',
    );
    const copies = fs.readdirSync(recovered.directory).filter((name) => name.startsWith('copy'));
    t.same(
      copies.flatMap((name) => filesWithForeignBytes(path.join(recovered.directory, name))),
      [],
    );
    recovered.unmount();
    assertClean(t, image);
  });
}

await t.test(
  'a host disk that fills up under a sparse image is an error, and the last commit stays',
  async (t) => {
    const host = mountPoint(t);
    runAsRoot('mount', ['-t', 'tmpfs', '-o', 'size=6m', 'tmpfs', host]);
    t.teardown(() => runAsRoot('umount', ['-l', host]));
    const original = mke2fs(t, { args: ['-E', 'root_owner'] });
    const image = path.join(host, 'image');
    run('cp', ['--sparse=always', original, image]);

    const { directory, exited, messages } = await mount(t, image);
    const at = (name) => path.join(directory, name);
    fs.writeFileSync(at('synced'), SYNCED);
    run('sync', [at('synced')]);
    const descriptor = fs.openSync(at('big'), 'w');
    t.throws(() => fs.writeFileSync(descriptor, Buffer.alloc(8 * 2 ** 20, 1)), { code: /EIO|EROFS/ });
    t.throws(() => fs.fsyncSync(descriptor), { code: 'EIO' });
    fs.closeSync(descriptor);
    t.throws(() => fs.mkdirSync(at('more')), { code: 'EROFS' });
    t.ok(fs.readFileSync(at('synced')).equals(SYNCED), 'reading goes on');
    t.equal(tryInodefs('umount', directory).status, 1, 'umount fails');
    t.same(await exited, [1, null], 'and so does the driver');
    t.match(messages(), /read-only.*no space left/i);

    run('cp', [image, original]);
    const again = await mount(t, original);
    t.ok(fs.readFileSync(path.join(again.directory, 'synced')).equals(SYNCED));
    await again.unmount();
    assertClean(t, original);
  },
);
