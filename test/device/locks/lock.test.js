import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openImageDevice } from '../../../dist/image/image.js';
import { start } from '../../shell/support.js';
import { assertRefused, tryInodefs } from '../../support/commands.js';
import { attachLoop, makeDisk, MIB, withKernelMount } from '../../support/disks.js';
import { attempt, mke2fs, run, scratch } from '../../support/images.js';

const twoPartitions = (t) => makeDisk(t, ['1M,8M', '9M,8M'], { one: [1, 8], two: [9, 8] });

/** Opens each request in turn, keeping all open, and returns 'open' or the error code for each. */
function outcomes(open, image, requests) {
  const devices = [];
  const results = requests.map((request) => {
    try {
      devices.push(open(image, request));
      return 'open';
    } catch (error) {
      return error.code;
    }
  });
  for (const device of devices) device.close();
  return results.join(' ');
}

const here = (image, ...requests) => outcomes(openImageDevice, image, requests);

function withoutKoffi(image, requests, PATH = process.env.PATH) {
  const script = `
    import { openImageDevice } from '${new URL('../../../dist/image/image.js', import.meta.url)}';
    process.stdout.write((${outcomes})(openImageDevice, ...JSON.parse(process.argv[1])));`;
  const args = ['--no-addons', '--input-type=module', '-e', script, JSON.stringify([image, requests])];
  return run(process.execPath, args, { env: { PATH } });
}

const reader = { readOnly: true };

t.test('admits one writer or many readers, with koffi and without', async (t) => {
  const image = mke2fs(t);
  t.equal(here(image, {}, {}, reader, { offset: 0 }), 'open EBUSY EBUSY EBUSY');
  t.equal(here(image, reader, reader, {}, { offset: 0 }), 'open open EBUSY EBUSY');
  t.equal(here(image, { offset: 0 }, reader, {}), 'open EBUSY EBUSY');
  t.equal(withoutKoffi(image, [{}, {}, reader]), 'open EBUSY EBUSY');
  t.equal(withoutKoffi(image, [reader, reader, {}]), 'open open EBUSY');

  const writer = openImageDevice(image);
  t.equal(withoutKoffi(image, [{}, reader]), 'EBUSY EBUSY');
  t.equal(attempt('flock', ['-sn', image, 'true']).status, 1, 'other programs see the lock');
  writer.close();
});

t.test('each partition has a writer of its own', async (t) => {
  const image = twoPartitions(t);
  const [one, two] = [{ partition: 1 }, { partition: 2 }];
  t.equal(here(image, one, two, one, { ...two, ...reader }, { offset: MIB }), 'open open EBUSY EBUSY EBUSY');
  t.equal(withoutKoffi(image, [one, two]), 'open EBUSY');
  const writer = openImageDevice(image, one);
  t.equal(withoutKoffi(image, [one, { ...one, ...reader }]), 'EBUSY EBUSY');
  writer.close();
});

t.test('what the kernel has mounted is not written, under any name', async (t) => {
  const image = mke2fs(t);
  const loop = attachLoop(t, image);
  t.equal(here(loop, reader, reader), 'open open');
  t.equal(here(loop, {}, {}), 'open EBUSY');
  fs.linkSync(image, `${image}.link`);
  fs.symlinkSync(image, `${image}.symlink`);
  withKernelMount(t, loop, () => {
    t.throws(() => openImageDevice(loop), { code: 'EBUSY', message: /is mounted/ });
    for (const name of [image, `${image}.link`, `${image}.symlink`]) {
      t.throws(() => openImageDevice(name), { code: 'EBUSY', message: `in use by ${loop};` });
    }
    t.equal(here(loop, reader), 'open');
  });
});

t.test('a loop device on one partition leaves the others writable', async (t) => {
  const image = twoPartitions(t);
  attachLoop(t, image, ['--offset', MIB, '--sizelimit', 8 * MIB]);
  t.equal(here(image, { partition: 1 }, { partition: 2 }), 'EBUSY open');
});

const qemuOpens = (image, ...flags) =>
  attempt('qemu-io', ['-f', 'raw', ...flags, '-c', 'read 0 512', image]).status === 0;

function warningsOf(image, request) {
  const warnings = [];
  openImageDevice(image, { ...request, warn: (message) => warnings.push(message) }).close();
  return warnings.join('\n');
}

t.test('what QEMU has open is not written, in whole or in part', async (t) => {
  const image = twoPartitions(t);
  const qemu = start(t, 'qemu-io', ['-f', 'raw', image]);
  await qemu.expect('qemu-io>');
  t.equal(here(image, { partition: 1 }, { offset: 9 * MIB }), 'EBUSY EBUSY');
  t.equal(withoutKoffi(image, [{ partition: 2 }]), 'EBUSY');
  assertRefused(t, tryInodefs('mkfs', image, '--force'), /in use by another program, such as QEMU/);
  t.match(warningsOf(image, { partition: 1, ...reader }), /open for writing in QEMU/);
});

t.test('QEMU opens nothing that we write, and only reads what we read', async (t) => {
  for (const [image, location] of [[twoPartitions(t), { partition: 2 }], [mke2fs(t)]]) {
    for (const readOnly of [false, true]) {
      const device = openImageDevice(image, { ...location, readOnly });
      t.same([qemuOpens(image), qemuOpens(image, '-r')], [false, readOnly]);
      device.close();
    }
    t.ok(qemuOpens(image));
  }
});

/** As a user who cannot open loop devices. The modules are loaded first, while they can be. */
function asNobody(image, ...requests) {
  const script = `
    import { openImageDevice } from '${new URL('../../../dist/image/image.js', import.meta.url)}';
    import { systemCall } from '${new URL('../../../dist/host/system-calls.js', import.meta.url)}';
    systemCall('flock');
    process.setgroups([]), process.setgid(65534), process.setuid(65534);
    process.stdout.write((${outcomes})(openImageDevice, ...JSON.parse(process.argv[1])));`;
  return run(process.execPath, ['--input-type=module', '-e', script, JSON.stringify([image, requests])]);
}

t.test('a loop device is found by anyone, though its path misleads', async (t) => {
  const [image, other] = [mke2fs(t), mke2fs(t)];
  for (const file of [image, other]) run('chown', ['-R', '65534', path.dirname(file)]);
  const script = 'mount --bind "$1" "$2" && losetup --find --show "$2/image"';
  const loop = run('unshare', ['-m', 'sh', '-c', script, 'sh', ...[image, other].map(path.dirname)]).trim();
  t.teardown(() => attempt('losetup', ['-d', loop]));
  t.same(
    [here(image, {}), asNobody(image, {})],
    ['EBUSY', 'EBUSY'],
    'from a namespace where its path is that of another file',
  );
  fs.linkSync(image, `${image}.link`);
  fs.unlinkSync(image);
  t.same([here(`${image}.link`, {}), asNobody(`${image}.link`, {})], ['EBUSY', 'EBUSY'], 'once removed');
  t.same([here(other, {}), asNobody(other, {})], ['open', 'open'], 'its like stays writable');
});

t.test('a block device is not written beneath or beside a loop device', async (t) => {
  const image = twoPartitions(t);
  const disk = attachLoop(t, image);
  attachLoop(t, disk, ['--offset', MIB, '--sizelimit', 8 * MIB]);
  t.equal(here(disk, { partition: 1 }, { partition: 2 }), 'EBUSY open');
  attachLoop(t, image, ['--offset', 9 * MIB]);
  t.equal(here(disk, { partition: 2 }), 'EBUSY');
});

t.test('a reader is warned if the kernel may write, and only then', async (t) => {
  const image = mke2fs(t);
  withKernelMount(t, image, () => t.equal(warningsOf(image, reader), ''), 'ro');
  const loop = attachLoop(t, image);
  t.equal(warningsOf(loop, reader), '');
  withKernelMount(t, loop, () => t.equal(warningsOf(loop, reader), ''), 'ro');
  withKernelMount(t, loop, () => {
    t.match(warningsOf(loop, reader), /is mounted by the kernel .* may be written/);
    for (const command of ['ls', 'check'])
      t.match(tryInodefs(command, image).stderr, `in use by ${loop} and`);
  });
});

t.test('a write-protected device is read, with a notice, and never written', async (t) => {
  const loop = attachLoop(t, mke2fs(t), ['--read-only']);
  t.match(warningsOf(loop, { orReadOnly: true }), /is write-protected, so it is opened read-only/);
  assertRefused(t, tryInodefs('mkfs', loop, '--force'), /write-protected/);
  const directory = scratch(t);
  t.teardown(() => tryInodefs('umount', directory));
  t.match(tryInodefs('mount', loop, directory), { status: 0, stderr: /write-protected/ });
  t.match(
    attempt('touch', [path.join(directory, 'file')], { timeout: 30_000 }).stderr,
    /Read-only file system/,
  );
});
