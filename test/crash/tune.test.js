// Power cuts during tune. Replay alone must give a clean volume, unless it is marked not clean and so may
// need a repair. Either way every name keeps its contents, and the same command finishes the work.
import assert from 'node:assert';
import fs from 'node:fs';
import t from 'tap';
import { finishSteps } from '../../dist/core/steps.js';
import { MemoryDevice } from '../../dist/device/memory-device.js';
import { STATE } from '../../dist/layout/superblock.js';
import { openVolumeOn } from '../../dist/open-volume.js';
import { checkDevice } from '../../dist/tools/check/check.js';
import { tune } from '../../dist/tools/tune/tune.js';
import { superblockOf } from '../journal/fixtures.js';
import { attempt, fsckComplaints, mke2fs } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { sharingImage } from '../support/shared-blocks.js';
import { contents, populate } from '../support/used-volumes.js';
import { scaled } from './support.js';

const E2FSCK_EVERY = 3;
const uuid = Buffer.alloc(16, 7);
const used = (features) => (t) =>
  populate(mke2fs(t, { features, blockSize: 1024, size: '7M', args: ['-g', 1024, '-N', 320] }));
const NO_SEED = '^metadata_csum_seed,orphan_file';
const UNINIT_BG = '^metadata_csum,^metadata_csum_seed,uninit_bg';

/** An atomic change never needs a repair. */
const CASES = {
  'every setting': [used('metadata_csum_seed'), { uuid, label: 'new', reserved: 1 }, 'atomic'],
  'a random UUID without a stored seed': [used(NO_SEED), { uuid: 'random' }, 'atomic'],
  'a given UUID without a stored seed': [used(NO_SEED), { uuid }, 'atomic'],
  'a given UUID without a stored seed or a journal': [used('^metadata_csum_seed,^has_journal'), { uuid }],
  'a given UUID under uninit_bg': [used(UNINIT_BG), { uuid }, 'atomic'],
  'a given UUID under uninit_bg without a journal': [used(`${UNINIT_BG},^has_journal`), { uuid }],
  'unsharing with a journal': [sharingImage, { unshareBlocks: true }, 'atomic'],
  'unsharing without one': [(t) => sharingImage(t, { features: '^has_journal' }), { unshareBlocks: true }],
  'unsharing on ext2': [(t) => sharingImage(t, { type: 'ext2' }), { unshareBlocks: true }],
};

function tuned(device, options) {
  const volume = openVolumeOn(device, { allowSharing: true });
  const settings = finishSteps(tune(volume, options));
  volume.close();
  return {
    ...settings,
    uuid: options.uuid === uuid && settings.uuid,
    reservedBlocks: 0,
    reserved: Math.round(settings.reserved),
  };
}

for (const [name, [make, options, atomic]] of Object.entries(CASES)) {
  t.test(name, async (t) => {
    const image = make(t);
    const expected = contents(image);
    const device = new RecordingDevice(image);
    const settings = tuned(device, options);
    const faults = [];
    let count = 0;
    for (const state of device.crashStates(scaled(6, 36))) {
      const judged = count++ % E2FSCK_EVERY === 0;
      const { state: mark, intact } = superblockOf(state.bytes);
      const disk = new MemoryDevice(Buffer.from(state.bytes));
      try {
        if (judged && intact) {
          fs.writeFileSync(image, state.bytes);
          attempt('e2fsck', ['-fy', image]);
          assert(contents(image) === expected, 'the tree differs after e2fsck');
        }
        if (!atomic && (mark !== STATE.clean || !intact)) checkDevice(disk, { repair: true });
        assert.deepEqual(tuned(disk, options), settings);
        assert.deepEqual(checkDevice(disk).findings, []);
        assert(contents(disk.bytes) === expected, 'the tree differs');
        if (judged) assert.equal(fsckComplaints((fs.writeFileSync(image, disk.bytes), image)), '');
      } catch (error) {
        faults.push(`${state.name}: ${error.message}`);
      }
    }
    t.same(faults, [], `nothing is lost in ${count} crash states`);
  });
}
