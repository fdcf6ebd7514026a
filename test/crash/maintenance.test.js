// Power cuts during defrag, grow and shrink. With a journal, replay alone must give a clean volume.
// Without one, a repair may be needed. Either way, every name keeps its contents.
import fs from 'node:fs';
import t from 'tap';
import { finishSteps } from '../../dist/core/steps.js';
import { Volume } from '../../dist/core/volume.js';
import { MemoryDevice } from '../../dist/device/memory-device.js';
import { checkDevice } from '../../dist/tools/check/index.js';
import { defragment } from '../../dist/tools/defrag/defragment.js';
import { resize } from '../../dist/tools/resize/resize.js';
import { MIB } from '../support/disks.js';
import { attempt, fsckComplaints, mke2fs } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { contents, populate, withVolume } from '../support/used-volumes.js';

const STATES = Number(process.env.CRASH_STATES ?? 16);
const LAYOUTS = {
  ext2: { type: 'ext2', args: ['-E', 'resize=40000'] },
  ext3: { type: 'ext3', args: ['-E', 'resize=40000', '-J', 'location=4200'] },
  ext4: { args: ['-E', 'resize=40000', '-J', 'location=4200'] },
  'ext4 without a journal': { features: '^has_journal', args: ['-E', 'resize=40000'] },
};
const WORK = {
  defrag: (volume) => defragment(volume, { compact: true }),
  grow: (volume) => resize(volume, 18 * MIB),
  shrink: (volume) => resize(volume, 'minimum'),
};

/** Takes turns between our own recovery and e2fsck's. */
function recover(image, journalled, turn) {
  if (turn % 2 === 1) attempt('e2fsck', journalled ? ['-y', '-E', 'journal_only', image] : ['-fy', image]);
  else if (journalled) withVolume(image, () => {});
  else {
    const device = new MemoryDevice(fs.readFileSync(image));
    checkDevice(device, { repair: true });
    fs.writeFileSync(image, device.bytes);
  }
}

/** The superblock's totals are hints, which e2fsck does not refresh when it only replays. */
function complaints(image) {
  const text = fsckComplaints(image);
  const rest = text.replace(/^Free \w+ count wrong \(.*\nFix\? no$/gm, '');
  return rest === text || /\? no$/m.test(rest) ? text : '';
}

for (const [name, { args, ...layout }] of Object.entries(LAYOUTS)) {
  t.test(name, async (t) => {
    const image = mke2fs(t, {
      ...layout,
      blockSize: 1024,
      size: '7M',
      args: [...args, '-g', 1024, '-N', 320],
    });
    const initial = fs.readFileSync(populate(image));
    const expected = contents(initial);
    const journalled = name === 'ext3' || name === 'ext4';
    for (const [verb, work] of Object.entries(WORK)) {
      const device = new RecordingDevice(initial);
      const volume = Volume.open(device);
      finishSteps(work(volume));
      volume.close();
      const faults = [];
      let count = 0;
      for (const state of device.crashStates(STATES)) {
        fs.writeFileSync(image, state.bytes);
        recover(image, journalled, count++);
        const fault = complaints(image) || (contents(image) === expected ? '' : 'the tree differs');
        if (fault) faults.push(`${state.name}, turn ${count}: ${fault}`);
      }
      t.same(faults, [], `${verb}: no file is lost in ${count} crash states`);
    }
  });
}
