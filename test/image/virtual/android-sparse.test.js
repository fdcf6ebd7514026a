import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { closing } from '../../../dist/device/device.js';
import { openDisk } from '../../../dist/image/disk.js';
import { openImage } from '../../../dist/index.js';
import { assertRefused, tryInodefs } from '../../support/commands.js';
import { assertClean, mke2fs, run, scratch } from '../../support/images.js';

const source = scratch(t);
const contents = Buffer.concat([Buffer.alloc(20_000, 'android'), Buffer.alloc(40_000, 'fill')]);
fs.writeFileSync(path.join(source, 'file'), contents);
const raw = mke2fs(t, { size: '8M', args: ['-d', source] });
const sparse = `${raw}.sparse`;
run('img2simg', [raw, sparse]);
const original = fs.readFileSync(sparse);

function open(bytes) {
  fs.writeFileSync(`${sparse}.changed`, bytes);
  return openDisk(`${sparse}.changed`, { readOnly: true });
}

function read(device, position, length) {
  const bytes = Buffer.alloc(length, 0xee);
  device.read(bytes, position);
  return bytes;
}

await t.test('any range reads as in the raw image', async (t) => {
  const expected = fs.readFileSync(raw);
  const ranges = fc.sample(fc.tuple(fc.nat(expected.length - 1), fc.nat(2 ** 20)), { seed: 1, numRuns: 100 });
  closing(open(original), (device) => {
    const differs = ([start, length]) => {
      const range = expected.subarray(start, start + length);
      return !read(device, start, range.length).equals(range);
    };
    t.same([...ranges, [0, expected.length], [expected.indexOf('fill') + 20_001, 9]].filter(differs), []);
  });
});

await t.test('skipped blocks are zeros, and a checksum chunk holds none', async (t) => {
  const words = [
    0xed26ff3a, 1, 0xc001c, 4, 3, 3, 0, 0xcac3, 2, 12, 0xcac4, 0, 16, 7, 0xcac1, 1, 16, 0x61746164,
  ];
  closing(open(Uint32Array.from(words)), (device) => {
    t.equal(read(device, 0, 12).toString(), '\0\0\0\0\0\0\0\0data');
    t.equal(device.skipHole(1), 8);
  });
});

await t.test('it opens read-only, and no command writes it', async (t) => {
  const warnings = [];
  const volume = await openImage(sparse, { onWarning: (message) => warnings.push(message) });
  t.same(await volume.readFile('/file'), contents);
  await volume.close();
  t.match(warnings, [/is an Android sparse image, so it is opened read-only/]);
  t.equal(tryInodefs('check', sparse).status, 0);
  assertRefused(t, tryInodefs('mkfs', sparse), /can only be read/);
  t.ok(fs.readFileSync(sparse).equals(original));
  fs.copyFileSync(sparse, `${sparse}.again`);
  t.equal(tryInodefs('mkfs', `${sparse}.again`, '8M', '--force').status, 0, 'but mkfs --force replaces it');
  assertClean(t, `${sparse}.again`);
});

await t.test('damage is named on opening', async (t) => {
  t.throws(() => open(original.subarray(0, -1)), /truncated/);
  for (const [position, value, fault] of [
    [4, 2, /unknown version 2/],
    [8, 27, /headers are too short/],
    [12, 1, /block size is 4097/],
    [16, 1, /chunks hold/],
    [23, 0xff, /truncated/],
    [28, 0, /chunk 1 is of an unknown type/],
    [36, 1, /sizes of chunk 1 disagree/],
  ]) {
    t.throws(() => open(Buffer.from(original).fill(value, position, position + 1)), fault);
  }
});
