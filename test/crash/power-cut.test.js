// Power cuts at every stage of a workload. Each image must recover to a sound, permitted tree.
import fs from 'node:fs';
import t from 'tap';
import { openFileDevice } from '../../dist/device/file-device.js';
import { superblockOf } from '../journal/fixtures.js';
import { debugfs, fsckComplaints } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { recover, replayWithE2fsck, scaled, usedImage } from './support.js';
import { runEverything, Workload } from './workload.js';

const VOLUMES = [
  { name: 'ext4, 1 KiB' },
  { name: 'ext3, 1 KiB', type: 'ext3' },
  { name: 'ext4, 4 KiB, 32-bit, orphan_file', blockSize: 4096, megabytes: 8, features: '^64bit,orphan_file' },
  {
    name: 'ext4, 1 KiB, no checksums, tiny cache',
    features: '^metadata_csum',
    options: { cacheEntries: 48 },
  },
];

const isCommit = ({ data }) => data?.toString('hex', 0, 8) === 'c03b399800000002';
const isJournalSuperblock = ({ data }) => data?.toString('hex', 0, 8) === 'c03b399800000004';

/** Three ways to recover, each of which says what is wrong with its result. Ours changes the device. */
const RECOVERIES = {
  ours: (judge, device, image) => judge(recover(device)) || fsckComplaints(device.save(image)),
  'in memory'(judge, device) {
    const tree = recover(device, undefined, { readOnly: true });
    return device.events.length > 0 ? 'a read-only open wrote' : judge(tree);
  },
  e2fsck(judge, device, image) {
    // With metadata_csum, e2fsck and the kernel reject a torn superblock before they look at the journal.
    if (!superblockOf(device.bytes).intact) return '';
    replayWithE2fsck(device.save(image));
    return judge(recover(openFileDevice(image, { readOnly: true })));
  },
};

function faultIn(work, state, image, recovery = 'ours') {
  try {
    const device = new RecordingDevice(state.bytes, { inPlace: true });
    return RECOVERIES[recovery]((tree) => work.judge(tree, state.issued), device, image);
  } catch (error) {
    return error.stack;
  }
}

function assertRecovers(t, work, image, count) {
  const faults = [];
  for (const state of work.device.crashStates(count)) {
    const fault = faultIn(work, state, image);
    if (fault) faults.push(`${state.name}: ${fault}`);
  }
  t.same(faults.slice(0, 3), [], `${faults.length} faults in ${count} states`);
}

for (const [index, volume] of VOLUMES.entries()) {
  t.test(`${volume.name}: every crash state recovers`, async (t) => {
    const image = usedImage(t, volume);
    const work = new Workload(image, index, volume.options);
    fs.writeFileSync(image, runEverything(work));
    replayWithE2fsck(image);
    t.match(debugfs(image, 'htree big'), /Number of entries \(count\): ([3-9]|\d\d)/, 'a directory split');
    t.match(
      debugfs(image, 'stat sparse'),
      volume.blockSize ? /ETB0/ : /ETB0.*ETB0|DIND/s,
      'a block map grew',
    );
    const commits = work.device.events.filter(isCommit).map(({ position }) => position);
    t.ok(
      commits.some((position, i) => position < commits[i - 1]),
      'the log wrapped',
    );

    // At full size, half of the states are enough for every prefix.
    const states = scaled(70, Math.max(2600, 2 * work.device.events.length));
    const faults = [];
    let count = 0;
    for (const state of work.device.crashStates(states, index)) {
      const others = [['in memory'], [], ['e2fsck'], []][count++ % 4];
      for (const recovery of [...others, 'ours']) {
        const fault = faultIn(work, state, image, recovery);
        if (fault) faults.push(`${state.name}, replayed by ${recovery}: ${fault}`);
      }
    }
    t.equal(count, states);
    t.same(faults.slice(0, 3), [], `${faults.length} faults in ${count} states`);
  });
}

t.test('opening and closing, where the superblock is rewritten, survive a cut too', async (t) => {
  const image = usedImage(t);
  const work = new Workload(image, 0);
  work.create('file');
  work.write('file', 0, 3000);
  work.removeWhileOpen('file');
  work.close();
  assertRecovers(t, work, image, scaled(60, 400));
});

t.test('a volume that grows on demand keeps the same promises', async (t) => {
  const image = usedImage(t, { megabytes: 2, args: ['-g', 1024, '-N', 32] });
  const work = new Workload(image, 3, { grow: 4 * 2 ** 20 });
  for (let index = 0; work.device.size < 4 * 2 ** 20 || index % 4 > 0; index++) {
    work.create(`file${index}`);
    work.write(`file${index}`, 0, 1024);
    if (index % 8 === 0) work.sync();
  }
  work.close();
  assertRecovers(t, work, image, scaled(40, 1000));
});

t.test('reserved, zeroed and punched ranges never show what their blocks held before', async (t) => {
  const image = usedImage(t);
  const work = new Workload(image, 4);
  const { random } = work;
  work.create('file');
  for (let round = 0; round < 60; round++) {
    const options = { action: ['reserve', 'zero', 'punch'][random(3)], keepSize: random(2) === 0 };
    work.fallocate('file', random(60_000), 1 + random(9000), options);
    work.write('file', random(60_000), 1 + random(900));
    if (random(2)) work.sync();
  }
  work.close();
  assertRecovers(t, work, image, scaled(40, 1000));
});

t.test('a cut during recovery is recovered from', async (t) => {
  const image = usedImage(t);
  const work = new Workload(image, 1);
  const device = new RecordingDevice(runEverything(work, 20));
  const expected = recover(device);
  for (const { bytes, name } of device.crashStates(scaled(20, 400))) {
    const again = new RecordingDevice(bytes, { inPlace: true });
    t.same([recover(again), fsckComplaints(again.save(image))], [expected, ''], name);
  }
});

const NEEDED_FLUSHES = {
  'before the commit block': (events, index) => isCommit(events[index + 1] ?? {}),
  'after the commit block': (events, index) => isCommit(events[index - 1] ?? {}),
  'before the journal is emptied': (events, index) => isJournalSuperblock(events[index + 1] ?? {}),
};

for (const [name, isRemoved] of Object.entries(NEEDED_FLUSHES)) {
  t.test(`these checks fail without the flush ${name}`, async (t) => {
    const image = usedImage(t);
    const work = new Workload(image, 2);
    runEverything(work, 3);
    const nothing = { position: 0, data: Buffer.alloc(0) };
    const { events } = work.device;
    work.device.events = events.map((event, index) =>
      event.flush && isRemoved(events, index) ? nothing : event,
    );
    let fault = '';
    for (const state of work.device.crashStates(400)) {
      const exposed =
        work.device.events.slice(0, state.issued).includes(nothing) && !/^prefix/.test(state.name);
      if (exposed && (fault = faultIn(work, state, image))) break;
    }
    t.not(fault, '');
  });
}
