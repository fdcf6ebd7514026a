// Power cuts while a whole disk is resized. The table always leads to the whole volume, and the same
// command then finishes the work.
import assert from 'node:assert';
import fs from 'node:fs';
import t from 'tap';
import { finishSteps } from '../../dist/core/steps.js';
import { MemoryDevice } from '../../dist/device/memory-device.js';
import { lastPartitionOf } from '../../dist/image/editing/last-partition.js';
import { STATE } from '../../dist/layout/superblock.js';
import { openVolumeOn } from '../../dist/open-volume.js';
import { checkDevice } from '../../dist/tools/check/check.js';
import { resizeDisk } from '../../dist/tools/resize/disk.js';
import { superblockOf } from '../journal/fixtures.js';
import { MIB } from '../support/disks.js';
import { assertClean, mke2fs, scratch } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { diskWith, judgeTable, SIZE, START, TABLES, usedVolume } from '../support/tables.js';
import { contents } from '../support/used-volumes.js';
import { scaled } from './support.js';

const volume = usedVolume(t);
const expected = contents(Buffer.from(volume));

function resized(device, target) {
  const open = openVolumeOn(lastPartitionOf(device), {});
  finishSteps(resizeDisk(open, target));
  open.close();
  return device;
}

/** All of a disk but its volume. */
const tablesOf = (bytes, size) => Buffer.concat([bytes.subarray(0, START), bytes.subarray(START + size)]);

function faultsOf(states, judge) {
  const faults = [];
  for (const state of states) {
    try {
      judge(Buffer.from(state.bytes));
    } catch (error) {
      faults.push(`${state.name}: ${error.message}`);
    }
  }
  return faults;
}

for (const table of Object.keys(TABLES)) {
  t.test(table, async (t) => {
    const disk = diskWith(t, table, volume);
    const initial = fs.readFileSync(disk);
    for (const size of [10 * MIB, 5 * MIB]) {
      const device = resized(new RecordingDevice(initial), size);
      const faults = faultsOf(device.crashStates(scaled(3, 14), table.length), (bytes) => {
        const again = new MemoryDevice(bytes);
        // Moving the journal is the one step after which the volume may need a repair.
        const isMarked = superblockOf(bytes.subarray(START)).state !== STATE.clean;
        if (isMarked) checkDevice(lastPartitionOf(again), { repair: true });
        resized(again, size);
        assert.deepEqual(checkDevice(lastPartitionOf(again)).findings, []);
        assert(contents(again.bytes.subarray(START)) === expected, 'the tree differs');
        assert(tablesOf(again.bytes, size).equals(tablesOf(device.bytes, size)), 'the tables differ');
      });
      t.same(faults, [], `to ${size / MIB} MiB`);
      t.equal(judgeTable(device.save(disk), table).complaints, '');
      assertClean(t, `${disk}?offset=${START}`);
    }
  });

  // The table's few writes are rare among the volume's, so here they are alone. A step of 4 KiB lays
  // the new backup of a GPT over the old one.
  t.test(`${table}: the table alone, cut twice`, async (t) => {
    const small = fs.readFileSync(mke2fs(t, { type: 'ext2', size: '256K' }));
    const refitted = (device, size) => (lastPartitionOf(device).refit(size, { cut: true }), device);
    const initial = refitted(new MemoryDevice(fs.readFileSync(diskWith(t, table, small))), MIB / 2).bytes;
    const file = `${scratch(t)}/cut`;
    for (const size of [MIB, MIB / 2 + 4096, MIB / 2 - 4096, MIB / 4]) {
      const device = refitted(new RecordingDevice(initial), size);
      const finishes = (bytes) => {
        assert(
          [size, MIB / 2].includes(lastPartitionOf(new MemoryDevice(bytes)).size),
          'it has a third size',
        );
        const again = refitted(new RecordingDevice(bytes), size);
        assert(tablesOf(again.bytes, size).equals(tablesOf(device.bytes, size)), 'the tables differ');
        assert(again.bytes.subarray(START, START + small.length).equals(small), 'the volume has changed');
        return again;
      };
      const faults = faultsOf(device.crashStates(scaled(6, 30), size), (bytes) => {
        assert.deepEqual(faultsOf(finishes(bytes).crashStates(scaled(2, 3), bytes.length), finishes), []);
      });
      t.same(faults, [], `to ${size} bytes`);
      t.equal(judgeTable(device.save(file), table).complaints, '');
    }
  });
}

t.test('+SIZE is added once, until the filesystem has grown', async (t) => {
  const device = resized(new RecordingDevice(diskWith(t, 'GPT', volume)), { more: 3 * MIB });
  const sizeIn = (disk) => checkDevice(lastPartitionOf(disk)).blocks.total * 1024;
  const faults = faultsOf(device.crashStates(scaled(10, 40)), (bytes) => {
    const disk = new MemoryDevice(bytes);
    const hasGrown = sizeIn(disk) > SIZE;
    assert.equal(sizeIn(resized(disk, hasGrown ? 'fill' : { more: 3 * MIB })), SIZE + 3 * MIB);
    assert.equal(disk.size, device.size);
  });
  t.same(faults, []);
});
