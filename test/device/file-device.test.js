import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openFileDevice } from '../../dist/device/file-device.js';
import { attachLoop } from '../support/disks.js';
import { assertClean, mke2fs, scratch } from '../support/images.js';

t.test('reads, writes and discards past 4 GiB, but not past the end', async (t) => {
  const device = openFileDevice(path.join(scratch(t), 'image'), { create: true });
  t.teardown(() => device.close());
  device.resize(2 ** 33);
  device.write([Buffer.from('ab'), Buffer.from('cd')], 2 ** 32);
  device.flush();
  const target = Buffer.alloc(4);
  device.read(target, 2 ** 32);
  t.equal(target.toString(), 'abcd');
  t.ok(device.discard(2 ** 32, 4096));
  device.read(target, 2 ** 32);
  t.same(target, Buffer.alloc(4));
  t.throws(() => device.read(target, device.size - 1), { code: 'EIO' });
  t.throws(() => device.write([target], device.size - 1), { code: 'EIO' });
});

t.test('finds the end of a hole', async (t) => {
  const device = openFileDevice(path.join(scratch(t), 'image'), { create: true });
  t.teardown(() => device.close());
  device.resize(2 ** 40);
  device.write([Buffer.from('x')], 2 ** 39);
  t.same(
    [0, 2 ** 39, 2 ** 39 + 2 ** 30].map((position) => device.skipHole(position)),
    [2 ** 39, 2 ** 39, 2 ** 40],
  );
});

t.test('a closed device does not reach the file that took its descriptor', async (t) => {
  const [first, second] = ['first', 'second'].map((name) => path.join(scratch(t), name));
  for (const image of [first, second]) fs.writeFileSync(image, 'old');
  const closed = openFileDevice(first);
  closed.close();
  const open = openFileDevice(second);
  t.throws(() => closed.write([Buffer.from('new')], 0), { code: 'EIO' });
  closed.close();
  open.flush();
  open.close();
  t.equal(fs.readFileSync(second, 'utf8'), 'old');
});

t.test('startFlush has the host write, though the caller never yields', async (t) => {
  const image = mke2fs(t);
  const loop = attachLoop(t, image);
  const device = openFileDevice(loop);
  const pause = new Int32Array(new SharedArrayBuffer(4));
  const backing = fs.openSync(image);
  t.teardown(() => fs.closeSync(backing));
  for (const text of ['one', 'two']) {
    const seen = Buffer.alloc(text.length);
    device.write([Buffer.from(text)], 0);
    device.startFlush();
    for (let tries = 0; tries < 1000 && seen.toString() !== text; tries++) {
      Atomics.wait(pause, 0, 0, 10);
      fs.readSync(backing, seen, 0, seen.length, 0);
    }
    t.equal(seen.toString(), text);
  }
  device.close();
  openFileDevice(loop).close();
  assertClean(t, image);
});

t.test('refuses a missing image and a directory', async (t) => {
  const directory = scratch(t);
  t.throws(() => openFileDevice(path.join(directory, 'missing')), { code: 'ENOENT' });
  t.throws(() => openFileDevice(directory), /neither a file nor a block device/);
});
