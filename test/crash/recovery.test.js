// What opening a volume does, and does not do, after a crash.
import t from 'tap';
import { STATE } from '../../dist/layout/superblock.js';
import { superblockOf } from '../journal/fixtures.js';
import { assertClean, debugfs } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { Files, recover, usedImage } from './support.js';

const names = (files) => files.list('.').sort();

/** The device of a writer that died with `old` at home, and `new` only in the journal. */
function crashed(image) {
  const device = new RecordingDevice(image);
  const files = new Files(device);
  files.put('old', 'old');
  files.volume.writeBack();
  files.put('new', 'new');
  files.volume.sync();
  return new RecordingDevice(device.bytes);
}

t.test('a read-only open sees the last commit and writes nothing', async (t) => {
  const device = crashed(usedImage(t));
  t.same(recover(device, names, { readOnly: true }), ['new', 'old']);
  t.same(recover(Object.assign(device, { readOnly: true }), names), ['new', 'old']);
  t.same(device.events, []);
});

t.test('norecovery shows the volume without its journal, and keeps the journal', async (t) => {
  const image = usedImage(t);
  const device = crashed(image);
  const files = new Files(device, { noRecovery: true });
  t.same(names(files), ['old']);
  t.throws(() => files.create('more'), { code: 'EROFS' });
  files.volume.close();
  t.same(device.events, []);
  t.same(recover(device, names), ['new', 'old']);
  assertClean(t, device.save(image));
});

t.test('ext2 is marked not clean before its metadata changes, and the next open warns', async (t) => {
  const image = usedImage(t, { type: 'ext2' });
  const device = new RecordingDevice(image);
  recover(device, (files) => files.put('file', 'text'));
  t.equal(superblockOf(device.bytes).state, STATE.clean);
  assertClean(t, device.save(image));

  const kinds = new Set();
  for (const { bytes, name } of device.crashStates(24)) {
    const state = new RecordingDevice(bytes);
    const clean = superblockOf(bytes).state === STATE.clean;
    const warnings = [];
    if (clean) assertClean(t, state.save(image), name);
    recover(state, () => {}, { warn: (message) => warnings.push(message) });
    t.equal(/not cleanly unmounted/.test(warnings.join()), !clean);
    t.equal(superblockOf(state.bytes).state === STATE.clean, clean, 'only a check makes it clean again');
    kinds.add(clean);
  }
  t.equal(kinds.size, 2);
});

t.test('an orphan list that is a cycle, or names no inode of a file, is refused', async (t) => {
  for (const commands of [
    ['ssv last_orphan 11', 'sif <11> dtime @11'],
    ['ssv last_orphan 8'],
    ['ssv last_orphan 99999'],
  ]) {
    const image = usedImage(t);
    debugfs(image, commands, { write: true });
    const device = new RecordingDevice(image);
    t.throws(() => new Files(device), { code: 'EUCLEAN' });
    t.same(device.events, []);
    t.same(recover(device, names, { readOnly: true }), [], 'it can still be read');
  }
});
