// The commands defrag, resize and trim, as a user runs them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import t from 'tap';
import { INODEFS, assertRefused, inodefs, tryInodefs } from '../support/commands.js';
import { MIB, attachLoop, makeDisk } from '../support/disks.js';
import { assertClean, debugfs, mke2fs } from '../support/images.js';
import {
  ROOT,
  contents,
  fileHash,
  interleave,
  newFile,
  populate,
  withVolume,
} from '../support/used-volumes.js';

const used = (t, options) => populate(mke2fs(t, { size: '16M', args: ['-N', 256], ...options }));

t.test('defrag reports before and after, and draws the blocks', async (t) => {
  const image = used(t);
  const untouched = fileHash(image);
  t.match(
    inodefs('defrag', image, '/early/late/a', '--dry-run'),
    /before: 1 of 1 file fragmented, 100 extents\nafter: {2}0 of 1 file fragmented, 1 extent\nwould move 100 blocks\n$/,
  );
  assertRefused(t, tryInodefs('defrag', image, '/missing'), /missing/);
  t.equal(fileHash(image), untouched);
  const [before, after] = inodefs('defrag', image, '--compact').split('after:');
  const lastUsed = (text) =>
    text
      .match(/(?<=^ *\d+ )[#+.m]+$/gm)
      .join('')
      .search(/\.*$/);
  t.ok(lastUsed(after) < lastUsed(before) * 0.7, 'the picture shows the data move');
  assertClean(t, image);
});

t.test('resize takes a size or --min, and not both', async (t) => {
  const image = used(t);
  assertRefused(t, tryInodefs('resize', image, '8M', '--min'), /either a size/);
  assertRefused(t, tryInodefs('resize', image, '1M'), /does not fit in 1 MiB; the smallest size is \d+K/);
  t.match(inodefs('resize', image, '1G'), /16 MiB -> 1 GiB/);
  t.ok(fs.statSync(image).blocks * 512 < 20 * MIB, 'the new part is sparse');
  t.match(inodefs('resize', image, '--min'), /1 GiB -> [5-7]\.\d+ MiB/);
  assertClean(t, image);
  debugfs(image, ['sif <2> links_count 9', 'ssv state 2'], { write: true });
  t.match(tryInodefs('resize', image, '20M'), { status: 1, stderr: /check --repair/ }, 'a damaged volume');
});

t.test('in a partition, only the filesystem changes', async (t) => {
  const disk = makeDisk(t, ['label: dos', 'start=2048,size=49152', 'start=51200'], {
    one: [1, 8],
    two: [25, 8],
  });
  const outside = () =>
    Buffer.concat([fs.readFileSync(disk).subarray(0, MIB), fs.readFileSync(disk).subarray(25 * MIB)]);
  const expected = outside();
  assertRefused(t, tryInodefs('resize', disk, '25M', '-o', 'offset=1M'), /holds only 24576K/);
  t.match(inodefs('resize', disk, '24M', '--partition', 1), /8 MiB -> 24 MiB/);
  inodefs('defrag', disk, '--compact', '--partition', 1);
  inodefs('trim', disk, '--partition', 1);
  inodefs('resize', disk, '--min', '-o', 'offset=1M');
  t.ok(outside().equals(expected));
  assertClean(t, `${disk}?offset=${MIB}`);
});

t.test('a block device with old bytes on it is grown into, up to its end', async (t) => {
  const image = used(t, { type: 'ext2', blockSize: 1024 });
  const expected = contents(image);
  fs.appendFileSync(image, Buffer.alloc(16 * MIB, 0xa5));
  const device = attachLoop(t, image);
  assertRefused(t, tryInodefs('resize', device, '33M'), /holds only 32768K/);
  inodefs('resize', device, '32M');
  assertClean(t, device);
  t.equal(contents(device), expected);
});

t.test('trim gives the blocks of deleted files back to the host', async (t) => {
  const image = used(t);
  const [expected, before] = [contents(image), fs.statSync(image)];
  t.match(inodefs('trim', image), /trimmed [\d.]+ MiB; on the host it takes/);
  t.ok((before.blocks - fs.statSync(image).blocks) * 512 > 5 * MIB);
  t.equal(fs.statSync(image).size, before.size);
  t.equal(contents(image), expected);
  assertClean(t, image);
});

t.test('Ctrl-C leaves a clean image, even without a journal', async (t) => {
  const image = mke2fs(t, { type: 'ext2', blockSize: 1024, size: '8M', args: ['-N', 32] });
  withVolume(image, (volume) => {
    const files = [newFile(volume, ROOT, 'a'), newFile(volume, ROOT, 'b')];
    volume.blocks.keepsReserve = false;
    while (volume.blocks.freeCount > 12) interleave(volume, files, 1, 2);
  });
  const [expected, { mtimeMs }] = [contents(image), fs.statSync(image)];
  const child = spawn(INODEFS, ['defrag', image], { stdio: 'ignore' });
  const exit = once(child, 'exit');
  while (fs.statSync(image).mtimeMs === mtimeMs && child.exitCode === null) await setTimeout(5);
  child.kill('SIGINT');
  t.same(await exit, [130, null]);
  t.match(debugfs(image, 'stats -h'), /state: +clean/);
  assertClean(t, image);
  t.equal(contents(image), expected);
});
