import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import t from 'tap';
import { scratch } from '../../support/images.js';
import { writeFiles } from '../../support/trees.js';
import { build, compress, filesIn, inside, symlink, tar, tarBytes } from './support.js';

const [one, two] = [tarBytes(t, ['one', '1']), tarBytes(t, ['two', '2'])];
const fileOf = (t, ...parts) => `${writeFiles(scratch(t), { archive: Buffer.concat(parts) })}/archive`;
const noise = (outputLength) => createHash('shake128', { outputLength }).digest();

for (const tool of ['gzip', 'xz', 'zstd']) {
  const pack = (bytes) => compress(tool, bytes, '-1');

  t.test(`${tool} streams in a row are read through, however they arrive`, async (t) => {
    const parts = [
      pack(one.subarray(0, 700)),
      pack(one.subarray(700)),
      Buffer.alloc(8),
      pack(two),
      Buffer.alloc(4),
    ];
    const byteByByte = Readable.from(
      [...Buffer.concat(parts), ...pack(Buffer.alloc(512))].map((byte) => Buffer.of(byte)),
    );
    for (const from of [fileOf(t, ...parts), byteByByte])
      t.equal(filesIn(t, await build(t, from)), 'one:1 two:2');
  });

  t.test(`${tool} keeps a file that is itself a stream, amid data that does not shrink`, async (t) => {
    const data = Buffer.concat([noise(300_000), pack(one), noise(9), Buffer.alloc(2 ** 20)]);
    const top = writeFiles(scratch(t), { data });
    const { image } = await build(t, fileOf(t, pack(fs.readFileSync(tar(t, top)))));
    t.equal(inside(t, image, 'md5sum < data'), `${createHash('md5').update(data).digest('hex')}  -\n`);
  });

  t.test(`${tool} that is cut, changed or followed by other data is refused`, async (t) => {
    const good = pack(one);
    for (const length of [7, 40, good.length - 1]) {
      await t.rejects(
        build(t, fileOf(t, good, good.subarray(0, length))),
        new RegExp(`its ${tool} stream has no end`),
      );
    }
    const changed = Buffer.from(good);
    changed[good.length - 3] ^= 1;
    await t.rejects(build(t, fileOf(t, changed)), new RegExp(`damaged: ${tool} reports \\w+`));
    await t.rejects(build(t, fileOf(t, good, Buffer.alloc(4), two)), /is damaged/);
    await t.rejects(build(t, fileOf(t, good, two)), /is damaged/);
  });

  t.test(`an endless ${tool} stream is refused once it cannot fit`, async (t) => {
    function* endless() {
      for (let index = 0; ; index++) yield pack(tarBytes(t, [`file${index}`, 'x'.repeat(400_000)]));
    }
    await t.rejects(build(t, Readable.from(endless()), { size: 2 ** 20 }), /too small for the files/);
  });
}

t.test("zstd's skippable frames are passed over", async (t) => {
  const notes = Buffer.from('502a4d1803000000616263', 'hex');
  t.equal(filesIn(t, await build(t, fileOf(t, notes, compress('zstd', one), notes))), 'one:1');
});

t.test('archives in a row are read through, and other data after one is reported', async (t) => {
  const warnings = [];
  const gap = Buffer.alloc(2 ** 21);
  const from = fileOf(t, one, gap, two, gap, Buffer.from('signature'));
  t.equal(filesIn(t, await build(t, from, { warn: (text) => warnings.push(text) })), 'one:1 two:2');
  t.match(warnings, [/ignored what follows the end/]);
});

t.test('a file may lack the end marker, with a warning, but a pipe may not', async (t) => {
  const open = one.subarray(0, -1024);
  for (const bytes of [open, compress('gzip', open)]) {
    const warnings = [];
    t.equal(filesIn(t, await build(t, fileOf(t, bytes), { warn: (text) => warnings.push(text) })), 'one:1');
    t.match(warnings, [/has no end marker/]);
    await t.rejects(build(t, Readable.from([bytes])), /is truncated/);
  }
  for (const length of [100, 1024, 1536]) {
    await t.rejects(build(t, fileOf(t, open, two.subarray(0, length))), /is truncated/);
  }
});

t.test('a symlink gets mode 777', async (t) => {
  const { image } = await build(t, fileOf(t, tarBytes(t, ['link', symlink('x')])));
  t.equal(inside(t, image, 'stat -c %a link'), '777\n');
});
