import t from 'tap';
import { MemoryDevice } from '../../dist/device/memory-device.js';

t.test('works in place, within its bounds', async (t) => {
  const bytes = Buffer.from('........');
  const device = new MemoryDevice(bytes);
  device.write([Buffer.from('ab'), Buffer.from('cd')], 2);
  t.ok(device.discard(0, 1));
  t.equal(bytes.toString(), '\0.abcd..');
  const target = Buffer.alloc(3);
  device.read(target, 3);
  t.equal(target.toString(), 'bcd');
  t.throws(() => device.read(target, 6), { code: 'EIO' });
  t.throws(() => device.write([target], 6), { code: 'EIO' });
});

t.test('grows with zeros, also after shrinking', async (t) => {
  const device = new MemoryDevice(Buffer.from('abcd'));
  device.resize(2);
  device.resize(5);
  t.equal(device.bytes.toString(), 'ab\0\0\0');
  t.throws(() => device.resize(2 ** 52), /not enough memory/);
});
