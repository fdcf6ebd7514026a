// Power cuts during defrag, grow and shrink. Replay alone must give a clean volume, unless
// it is marked not clean and so may need a repair. Either way, every name keeps its contents.
import assert from 'node:assert';
import fs from 'node:fs';
import t from 'tap';
import { finishSteps } from '../../dist/core/steps.js';
import { Volume } from '../../dist/core/volume/volume.js';
import { MemoryDevice } from '../../dist/device/memory-device.js';
import { STATE, SUPERBLOCK_OFFSET, Superblock } from '../../dist/layout/superblock.js';
import { checkDevice } from '../../dist/tools/check/check.js';
import { defragment } from '../../dist/tools/defrag/defragment.js';
import { resize } from '../../dist/tools/resize/resize.js';
import { superblockOf } from '../journal/fixtures.js';
import { MIB, withKernelMount } from '../support/disks.js';
import { attempt, fsckComplaints, mke2fs } from '../support/images.js';
import { describeTree } from '../support/mounts.js';
import { RecordingDevice } from '../support/recording-device.js';
import { contents, kernelTree, populate } from '../support/used-volumes.js';
import { scaled } from './support.js';

const STATES = scaled(24, 240);
/** Our own check judges every state, and e2fsck, which is slow to start, one in so many. */
const E2FSCK_EVERY = 6;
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

function isMarkedClean(bytes) {
  const superblock = superblockOf(bytes);
  return superblock.state === STATE.clean && (superblock.intact || superblock.has('has_journal'));
}

/** A crash state after our replay or our repair. */
function recovered(bytes, markedClean) {
  const device = new MemoryDevice(bytes);
  if (markedClean) {
    const volume = Volume.open(device);
    assert(!volume.readOnly, 'it cannot be written');
    volume.close();
  } else {
    checkDevice(device, { repair: true });
  }
  return device;
}

function ourVerdict(bytes, markedClean, expected) {
  const device = recovered(bytes, markedClean);
  const [finding] = checkDevice(device).findings;
  return finding?.problem ?? (contents(device.bytes) === expected ? '' : 'the tree differs');
}

function e2fsckVerdict(image, bytes, markedClean, expected) {
  fs.writeFileSync(image, bytes);
  // e2fsck rejects a torn superblock before it looks at the journal, so there it judges our recovery.
  if (!superblockOf(bytes).intact) fs.writeFileSync(image, recovered(Buffer.from(bytes), markedClean).bytes);
  else attempt('e2fsck', markedClean ? ['-y', '-E', 'journal_only', image] : ['-fy', image]);
  return complaints(image) || (contents(image) === expected ? '' : 'the tree differs after e2fsck');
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
    for (const [verb, work] of Object.entries(WORK)) {
      const device = new RecordingDevice(initial);
      const volume = Volume.open(device);
      finishSteps(work(volume));
      volume.close();
      const faults = [];
      let count = 0;
      for (const state of device.crashStates(STATES)) {
        const markedClean = isMarkedClean(state.bytes);
        const fault =
          (count++ % E2FSCK_EVERY === 0 && e2fsckVerdict(image, state.bytes, markedClean, expected)) ||
          ourVerdict(state.bytes, markedClean, expected);
        if (fault) faults.push(`${state.name}: ${fault}`);
      }
      t.same(faults, [], `${verb}: no file is lost in ${count} crash states`);
    }
  });
}

t.test(
  'a kernel that replays a change of size reads the tree, and writes only after mounting again',
  async (t) => {
    const image = populate(mke2fs(t, { blockSize: 1024, size: '12M', args: ['-g', 2048, '-N', 320] }));
    const expected = kernelTree(t, image);
    const device = new RecordingDevice(image);
    const volume = Volume.open(device);
    finishSteps(resize(volume, 5 * MIB));
    const checkpoint = device.events.findIndex(
      ({ position, data }) => position === SUPERBLOCK_OFFSET && new Superblock(data).blockCount === 5 * 1024,
    );
    const bytes = fs.readFileSync(image);
    for (const { position, data } of device.events.slice(0, checkpoint)) data?.copy(bytes, position);
    fs.writeFileSync(image, bytes);
    withKernelMount(t, image, (root) => {
      t.same(describeTree(root, 1n), expected);
      t.throws(() => fs.mkdirSync(`${root}/new`), { code: 'EROFS' });
    });
    t.equal(complaints(image), '');
    t.notOk(Volume.open(new MemoryDevice(fs.readFileSync(image))).readOnly, 'its replay ends that');

    const ours = new MemoryDevice(bytes);
    Volume.open(ours).close();
    t.match(new Superblock(bytes.subarray(SUPERBLOCK_OFFSET)), { blockCount: 5 * 1024 }, 'and so does ours');
  },
);
