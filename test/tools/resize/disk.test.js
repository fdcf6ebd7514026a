// Resizing a filesystem with its partition and its disk. sfdisk judges the tables, and e2fsck the volume.
import fs from 'node:fs';
import t from 'tap';
import { finishSteps } from '../../../dist/core/steps.js';
import { openImageDevice } from '../../../dist/image/image.js';
import { openLastPartition } from '../../../dist/image/editing/last-partition.js';
import { openVolume, openVolumeOn } from '../../../dist/open-volume.js';
import { resizeDisk } from '../../../dist/tools/resize/disk.js';
import { assertRefused, inodefs, tryInodefs } from '../../support/commands.js';
import { attachLoop, makeDisk, MIB, patch } from '../../support/disks.js';
import { assertClean, mke2fs, run } from '../../support/images.js';
import { diskWith, judgeTable, mbrEntry, SIZE, START, TABLES, usedVolume } from '../../support/tables.js';
import { contents } from '../../support/used-volumes.js';

const volume = usedVolume(t);
const expected = contents(Buffer.from(volume));
const lengthOf = (image) => fs.statSync(image).size;

/** Returns the volume's size. */
function apply(disk, target, location) {
  const open = openVolumeOn(openLastPartition(disk, location), {});
  try {
    finishSteps(resizeDisk(open, target));
    return open.geometry.blockCount * open.blockSize;
  } finally {
    open.close();
  }
}

function assertSound(t, disk, table, size) {
  const { complaints, partitions } = judgeTable(disk, table);
  t.equal(complaints, '', 'sfdisk accepts the table');
  t.same(partitions.at(-1), { start: START, end: START + size });
  assertClean(t, `${disk}?offset=${START}`);
}

function assertUntouched(t, disk, target, error, location) {
  const before = fs.readFileSync(disk);
  t.throws(() => apply(disk, target, location), error);
  t.ok(fs.readFileSync(disk).equals(before), 'nothing is written');
}

for (const table of Object.keys(TABLES)) {
  t.test(`${table}: the partition and the file follow the filesystem`, async (t) => {
    const disk = diskWith(t, table, volume);
    const sectorSize = table.includes('4096') ? 4096 : 512;
    const tail = table.includes('GPT') ? 16384 + sectorSize : 0;
    apply(disk, SIZE);
    const before = fs.readFileSync(disk);
    for (const target of [{ more: 12 * MIB }, 'minimum', SIZE]) {
      const size = Math.ceil(apply(disk, target) / sectorSize) * sectorSize;
      const wanted = target === 'minimum' ? size : SIZE + (target.more ?? 0);
      assertSound(t, disk, table, wanted);
      t.equal(lengthOf(disk), START + wanted + tail);
      const bytes = fs.readFileSync(disk);
      if (table === 'hybrid GPT') t.equal(bytes.readUInt32LE(0x1ce + 12) * 512, wanted, 'the MBR agrees');
      t.equal(bytes.toString('latin1', 0, 440), 'boot'.repeat(110));
    }
    const after = fs.readFileSync(disk);
    t.ok(
      after.subarray(0, START).equals(before.subarray(0, START)),
      'back at its size, the table is as it was',
    );
    t.equal(contents(after.subarray(START)), expected);
  });
}

t.test(
  'an MBR gets the addresses that fdisk would write, whatever its shape and past their reach',
  async (t) => {
    for (const [heads, sectors, size] of [
      [255, 63, 30 * MIB],
      [4, 32, 30 * MIB],
      [4, 32, 80 * MIB],
    ]) {
      const [ours, theirs] = [SIZE, size].map((bytes) => {
        const disk = diskWith(t, 'MBR', volume);
        fs.truncateSync(disk, START + size);
        const keys = ['o', 'n', 'p', 1, 2048, (START + bytes) / 512 - 1, 'w', ''];
        run('fdisk', ['-W', 'never', '-H', heads, '-S', sectors, disk], { input: keys.join('\n') });
        return disk;
      });
      apply(ours, size);
      t.same(...[ours, theirs].map((disk) => fs.readFileSync(disk).subarray(0x1be, 0x1ce)));
    }
  },
);

t.test('asking for more makes nothing smaller, and no size fills the disk', async (t) => {
  const disk = diskWith(t, 'GPT', volume);
  fs.truncateSync(disk, 20 * MIB);
  t.equal(apply(disk, { more: MIB }), SIZE + MIB);
  assertSound(t, disk, 'GPT', SIZE + MIB);
  t.ok(apply(disk, 'fill') > 18 * MIB);
  assertSound(t, disk, 'GPT', 19 * MIB - 33 * 512);
  t.equal(lengthOf(disk), 20 * MIB);
});

t.test('a GPT disk that was cut off after its filesystem gets its backup back', async (t) => {
  const disk = diskWith(t, 'GPT', volume);
  fs.truncateSync(disk, START + SIZE);
  apply(disk, 'fill');
  assertSound(t, disk, 'GPT', SIZE);
});

t.test('what cannot be done is refused before the first write', async (t) => {
  for (const rows of [
    ['label: dos', '1M,8M', '9M,8M'],
    ['label: gpt', '1M,8M', '9M,8M'],
    ['label: dos', '1M,8M', '9M,8M,5'],
  ]) {
    const disk = makeDisk(t, rows, { first: [1, 8] });
    assertUntouched(t, disk, 'minimum', /partition 1 is not the last .* partition 2 is in the way/);
  }
  const mbr = diskWith(t, 'MBR', volume);
  assertUntouched(t, mbr, 1024, /does not fit/);
  assertUntouched(t, mbr, 2 ** 41, /an MBR reaches only 2 TiB/);
  const gpt = diskWith(t, 'hybrid GPT', volume);
  assertUntouched(t, gpt, 2 ** 41, /an MBR reaches only 2 TiB/);
  assertUntouched(t, gpt, 2 ** 52, /32-bit inode numbers/);
  patch(gpt, 0x1de, mbrEntry(0x0c, (START + SIZE) / 512, 8));
  assertUntouched(t, gpt, 20 * MIB, /entry 3 of its hybrid MBR is in the way/);
  patch(gpt, 512, 'damaged!');
  assertUntouched(t, gpt, 20 * MIB, /primary GPT header .* is damaged/);
  patch(mbr, 0x1be, Buffer.alloc(64));
  assertUntouched(t, mbr, 20 * MIB, /no partition .* starts at offset/, { offset: START });
});

t.test('the whole image is locked', async (t) => {
  const disk = makeDisk(t, ['label: dos', '1M,8M', '9M,8M'], { first: [1, 8], last: [9, 8] });
  const other = openImageDevice(disk, { partition: 1, readOnly: true });
  t.throws(() => apply(disk, 20 * MIB, { partition: 2 }), { code: 'EBUSY' });
  other.close();
  const resizing = openLastPartition(disk, { offset: 9 * MIB });
  t.throws(() => openImageDevice(disk, { partition: 1 }), { code: 'EBUSY' });
  resizing.close();
});

t.test('a block device keeps its size', async (t) => {
  const disk = diskWith(t, 'GPT', volume);
  const loop = attachLoop(t, disk);
  assertRefused(t, tryInodefs('resize', loop, '+2M', '--disk'), /has room for only 8175K/);
  t.match(
    inodefs('resize', loop, '6M', '--disk'),
    /partition has 6 MiB, and \S+ keeps its 9 MiB\n.*rereadpt/,
  );
  assertSound(t, disk, 'GPT', 6 * MIB);
});

t.test('without --disk, +SIZE adds to the filesystem and no size fills what holds it', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  t.match(inodefs('resize', image, '+4M'), /8 MiB -> 12 MiB/);
  fs.truncateSync(image, 20 * MIB);
  t.equal(apply(image, { more: MIB }), 13 * MIB, '--disk adds nothing to a bare filesystem');
  t.match(inodefs('resize', image), /13 MiB -> 20 MiB/);
  assertClean(t, image);
  const disk = makeDisk(t, ['label: dos', '1M,16M', '17M,8M'], { first: [1, 8] });
  t.match(inodefs('resize', disk), /8 MiB -> 16 MiB/);
  assertClean(t, `${disk}?offset=${MIB}`);
});

t.test('growing on demand says where it cannot', async (t) => {
  const warnings = (image, grow) => {
    const said = [];
    openVolume(image, { grow, warn: (message) => said.push(message) }).close();
    return said.join();
  };
  t.match(warnings(diskWith(t, 'MBR', volume), 2 ** 40), /cannot grow: its partition .*resize --disk/);
  const roomy = makeDisk(t, ['label: dos', '1M,16M'], { first: [1, 8] });
  t.match(warnings(roomy, 2 ** 40), /cannot grow past 16 MiB/);
  t.match(warnings(roomy, MIB), /cannot grow: it has 8 MiB already/);
  t.equal(warnings(roomy, 12 * MIB) + warnings(mke2fs(t, { size: '8M' }), 2 ** 40), '');
});
