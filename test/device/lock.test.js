import fs from 'node:fs';
import t from 'tap';
import { openImageDevice } from '../../dist/tools/image.js';
import { attachLoop, makeDisk, MIB, withKernelMount } from '../support/disks.js';
import { attempt, mke2fs, run } from '../support/images.js';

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
    import { openImageDevice } from '${new URL('../../dist/tools/image.js', import.meta.url)}';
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

t.test('with no way to lock, only readers are admitted', async (t) => {
  t.equal(withoutKoffi(mke2fs(t), [{}, reader], '/nonexistent'), 'ENOTSUP open');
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
