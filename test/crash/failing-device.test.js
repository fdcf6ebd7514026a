// A device that fails is never reported as success, and never costs what was synced before.
import t from 'tap';
import { fsckComplaints } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { Files, recover, scaled, usedImage } from './support.js';

const ROUNDS = 3;
const content = (round) => Buffer.alloc(5000, `round ${round} `);

/** Runs on a device whose `failing`th call of kind `verb` fails, once. */
function runFailing(image, verb, failing) {
  const device = new RecordingDevice(image);
  const outcome = { device, warnings: [], synced: 0 };
  const files = (outcome.files = new Files(device, { warn: (message) => outcome.warnings.push(message) }));
  let calls = 0;
  device.fails = (kind) => kind === verb && calls++ === failing;
  try {
    for (let round = 0; round < ROUNDS; round++) {
      files.put(`file${round}`, content(round));
      files.volume.sync();
      outcome.synced++;
      if (round === 1) files.volume.writeBack();
    }
    files.volume.close();
  } catch (error) {
    outcome.error = error;
  }
  outcome.failed = calls > failing;
  return outcome;
}

for (const verb of ['write', 'flush', 'read']) {
  t.test(`each ${verb} in turn fails`, async (t) => {
    const image = usedImage(t);
    let failing = 0;
    for (; ; failing += scaled(verb === 'write' ? 2 : 1, 1)) {
      const { device, files, warnings, synced, error, failed } = runFailing(image, verb, failing);
      if (!failed) break;
      t.equal(error?.code, 'EIO', `${verb} ${failing} is reported`);
      t.match(warnings, [/read-only.*input\/output error/], 'the log says why');
      t.throws(() => files.create('later'), { code: 'EROFS' });
      if (verb !== 'read') {
        const { length } = device.events;
        t.throws(() => files.volume.sync(), { code: 'EIO' }, 'fsync fails, though the device has healed');
        t.throws(() => files.volume.close(), { code: 'EIO' });
        t.equal(device.events.length, length, 'nothing more is written');
      }
      const after = new RecordingDevice(device.bytes, { inPlace: true });
      const tree = recover(after);
      for (let round = 0; round < synced; round++) t.ok(tree.get(`file${round}`).data.equals(content(round)));
      t.equal(fsckComplaints(after.save(`${image}.after`)), '');
    }
    t.ok(failing > 2, 'there were calls to fail');
  });
}
