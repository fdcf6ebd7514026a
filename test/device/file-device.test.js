import path from 'node:path';
import t from 'tap';
import { openFileDevice } from '../../dist/device/file-device.js';
import { scratch } from '../support/images.js';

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

t.test('admits one writer or many readers', async (t) => {
  const image = path.join(scratch(t), 'image');
  const writer = openFileDevice(image, { create: true });
  for (const readOnly of [false, true])
    t.throws(() => openFileDevice(image, { readOnly }), { code: 'EBUSY' });
  writer.close();
  const readers = [1, 2].map(() => openFileDevice(image, { readOnly: true }));
  t.throws(() => openFileDevice(image), { code: 'EBUSY' });
  for (const reader of readers) reader.close();
});

t.test('refuses a missing image and a directory', async (t) => {
  const directory = scratch(t);
  t.throws(() => openFileDevice(path.join(directory, 'missing')), { code: 'ENOENT' });
  t.throws(() => openFileDevice(directory), /neither a file nor a block device/);
});
