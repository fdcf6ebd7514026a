import t from 'tap';
import { MemoryDevice } from '../../../dist/device/memory-device.js';
import { Draft } from '../../../dist/tools/check/draft.js';

t.test('a repair that fails halfway leaves the blocks that it overwrote as they were', async (t) => {
  const draft = new Draft(new MemoryDevice(Buffer.from('abcd')), 1);
  draft.write(1, Buffer.from('B'));
  const failing = () => {
    draft.write(0, Buffer.from('x'));
    draft.atomically(() => draft.copy(0, 1));
    throw new Error('no room');
  };
  t.throws(() => draft.atomically(failing), /no room/);
  t.equal(draft.read(0, 4).toString(), 'aBcd');
});
