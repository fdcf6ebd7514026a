import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { MemoryDevice } from '../../../dist/device/memory-device.js';
import { DeviceError } from '../../../dist/errors.js';
import { formatDevice, formatImage, isBlankImage } from '../../../dist/tools/mkfs/mkfs.js';
import { makeDisk, MIB, patch } from '../../support/disks.js';
import {
  assertClean,
  attempt,
  debugfs,
  fsckComplaints,
  GEOMETRIES,
  run,
  scratch,
} from '../../support/images.js';

const newImage = (t) => path.join(scratch(t), 'image');

function assertCleanBytes(t, bytes) {
  const image = newImage(t);
  fs.writeFileSync(image, bytes);
  assertClean(t, image);
  return image;
}

for (const { name, type, blockSize } of GEOMETRIES) {
  t.test(`makes sound volumes: ${name}`, async (t) => {
    for (const size of [8 * MIB, 128 * MIB + 8192, 600 * MIB]) {
      const image = newImage(t);
      formatImage(image, { size, type, blockSize, label: 'demo' });
      const report = debugfs(image, ['ls', 'stats -h']);
      t.match(report, /lost\+found[^]*volume name:\s+demo/);
      t.equal(report.includes('has_journal'), type !== 'ext2');
      t.equal(report.includes('flex_bg'), type === 'ext4');
      assertClean(t, image);
    }
  });
}

t.test('any geometry is sound, and has at least what was asked for', async (t) => {
  const image = newImage(t);
  const request = fc.record({
    type: fc.constantFrom('ext2', 'ext3', 'ext4'),
    blockSize: fc.constantFrom(1024, 2048, 4096),
    groups: fc.constantFrom(0, 0, 1, 2, 3, 16, 17),
    extra: fc.oneof(fc.nat(30), fc.nat(3000)),
    inodes: fc.oneof(
      fc.constant(undefined),
      fc.integer({ min: 1, max: 99 }),
      fc.integer({ min: 1, max: 70_000 }),
    ),
  });
  const property = fc.property(request, ({ groups, extra, ...options }) => {
    const blocks = groups * options.blockSize * 8 + extra;
    const made = formatImage(image, { ...options, blocks, force: true });
    t.ok(made.blocks >= blocks && made.inodes >= (options.inodes ?? 0));
    t.equal(fsckComplaints(image), '', JSON.stringify({ ...options, blocks }));
  });
  fc.assert(property, { seed: 2, numRuns: 40 });
});

t.test('block and inode counts that the format allows are kept exactly', async (t) => {
  const device = new MemoryDevice(Buffer.alloc(0));
  const made = formatDevice(device, { blocks: 100, inodes: 24, owner: { uid: 70_000, gid: 5 } });
  t.match(made, { blocks: 100, inodes: 24, size: 102_400 });
  t.match(debugfs(assertCleanBytes(t, device.bytes), 'stat /'), /User: 70000 +Group: +5 /);
});

t.test('a tiny volume goes without a journal, and says so', async (t) => {
  const image = newImage(t);
  t.throws(() => formatImage(image, { size: 16 * 1024 }), /too small.*17 KiB/);
  for (const [size, journalled] of [
    [17 * 1024, false],
    [2 * MIB - 1024, false],
    [2 * MIB, true],
  ]) {
    const notices = [];
    formatImage(image, { size, force: true, warn: (notice) => notices.push(notice) });
    t.equal(debugfs(image, 'stats -h').includes('has_journal'), journalled);
    t.equal(/too small for a journal/.test(notices.join()), !journalled);
    assertClean(t, image);
  }
});

t.test('a 1 TiB image is sparse, and ext4 maps everything with extents', async (t) => {
  const image = newImage(t);
  formatImage(image, { size: 2 ** 40 });
  t.ok(fs.statSync(image).blocks * 512 < 16 * MIB);
  t.equal(debugfs(image, ['stat /', 'stat lost+found', 'stat <8>']).match(/^EXTENTS:/gm).length, 3);
  assertClean(t, image);
});

t.test('the backups are enough to check a volume, with meta_bg too', async (t) => {
  for (const [size, spread] of [
    [600 * MIB, false],
    [257 * 2 ** 30, true],
  ]) {
    const image = newImage(t);
    formatImage(image, { size, blockSize: 1024, inodes: 1000 });
    t.equal(run('dumpe2fs', ['-h', image]).includes('meta_bg'), spread);
    assertClean(t, image);
    const tables = (...args) => run('dumpe2fs', ['-g', ...args, image]);
    const expected = tables();
    patch(image, 1024, Buffer.alloc(2048));
    t.ok(tables('-o', 'superblock=8193', '-o', 'blocksize=1024') === expected);
  }
});

t.test('resize2fs can grow a volume a thousandfold', async (t) => {
  for (const type of ['ext3', 'ext4']) {
    const image = newImage(t);
    formatImage(image, { size: 32 * MIB, type, inodes: 64 });
    run('resize2fs', [image, '32G']);
    assertClean(t, image);
  }
});

t.test('the blank check skips holes, yet finds one byte anywhere', async (t) => {
  const image = newImage(t);
  fs.writeFileSync(image, Buffer.alloc(3 * MIB));
  fs.truncateSync(image, 2 ** 42);
  t.ok(isBlankImage(image));
  for (const position of [0, 2 * MIB + 1, 2 ** 41 + 5, 2 ** 42 - 1]) {
    patch(image, position, 'x');
    t.throws(() => formatImage(image), { code: 'EEXIST' });
    patch(image, position, '\0');
  }
  t.equal(attempt('cmp', ['-n', 3 * MIB, image, '/dev/zero']).status, 0);
});

t.test('a partition is formatted, and nothing around it', async (t) => {
  const image = makeDisk(t, ['label: gpt', '1M,8M', '9M,8M', '17M,8M'], { one: [1, 8], three: [17, 8] });
  const outside = () => fs.readFileSync(image).fill(0, 9 * MIB, 17 * MIB);
  const before = outside();
  t.throws(() => formatImage(image), /holds data.*--partition N/);
  t.throws(() => formatImage(image, { partition: 1 }), /partition 1 of .* holds data/);
  t.throws(() => formatImage(image, { offset: 9 * MIB, size: 9 * MIB }), { code: 'ENOSPC' });
  t.same(
    [1, 2].map((partition) => isBlankImage(image, { partition })),
    [false, true],
  );
  for (const options of [{ partition: 2 }, { offset: 9 * MIB, force: true }]) {
    t.equal(formatImage(image, options).size, 8 * MIB);
    assertClean(t, `${image}?offset=${9 * MIB}`);
    t.ok(outside().equals(before));
  }
});

t.test('a device that cannot discard is cleared where it matters', async (t) => {
  for (const type of ['ext3', 'ext4']) {
    const device = new MemoryDevice(Buffer.alloc(20 * MIB, 0xa5));
    Object.assign(device, { resize: undefined, discard: () => false });
    formatDevice(device, { type, force: true });
    const image = assertCleanBytes(t, device.bytes);
    const journal = run('debugfs', ['-R', 'cat <8>', image], { encoding: 'buffer' });
    t.ok(journal.subarray(1024).equals(Buffer.alloc(MIB - 1024)), 'the log is empty');
    t.notMatch(run('dumpe2fs', [image]), /ITABLE_ZEROED/);
  }
});

t.test('a failure at any write leaves a blank device blank', async (t) => {
  for (let allowed = 0; ; allowed++) {
    const device = new MemoryDevice(Buffer.alloc(MIB));
    let left = allowed;
    device.write = (...args) => {
      if (left-- === 0) throw new DeviceError('full');
      MemoryDevice.prototype.write.apply(device, args);
    };
    try {
      formatDevice(device, { size: 4 * MIB });
    } catch (error) {
      t.ok(error.message === 'full' && device.bytes.equals(Buffer.alloc(MIB)));
      continue;
    }
    return assertCleanBytes(t, device.bytes);
  }
});

t.test('a bad request creates no file', async (t) => {
  const image = newImage(t);
  for (const bad of [
    { size: 1 },
    { size: NaN },
    { size: 2 ** 52 },
    { size: 2 ** 44, type: 'ext3' },
    { blocks: 100 },
    { type: 'fat' },
    { blockSize: 3 },
    { inodes: 1e9 },
    { inodes: 1e12 },
    { label: 'x'.repeat(17) },
    { owner: { uid: -1, gid: 0 } },
    { uuid: Buffer.alloc(3) },
    { time: 0.5 },
  ]) {
    t.throws(() => formatImage(image, { size: 16 * MIB, ...bad }), { code: 'EINVAL' }, JSON.stringify(bad));
  }
  t.notOk(fs.existsSync(image));
});
