import t from 'tap';
import { Adapter } from '../../dist/fuse/adapter.js';
import { assertClean, mke2fs } from '../support/images.js';
import { ROOT, withVolume } from './volumes.js';

t.test("under fakeroot, a user's files are root's and keep setuid until a chown", async (t) => {
  const image = mke2fs(t, { size: '16M' });
  withVolume(image, (volume) => {
    const adapter = new Adapter(volume, undefined, { fakeroot: true });
    adapter.actAs(1000, 1000, process.pid, 0o022);
    const { number, uid, gid } = adapter.create(ROOT, Buffer.from('program'), 0o4777);
    t.same([uid, gid], [0, 0]);
    adapter.clearSetIds(number);
    t.equal(adapter.setattr(number, { size: 1 }, true).mode, 0o104755);
    t.equal(adapter.setattr(number, { uid: 5 }, true).mode, 0o100755);
  });
  assertClean(t, image);
});
