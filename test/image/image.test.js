import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openVolume } from '../../dist/open-volume.js';
import { openImageDevice } from '../../dist/image/image.js';
import { attachLoop, makeDisk, MIB, patch } from '../support/disks.js';
import { mke2fs, run, scratch } from '../support/images.js';

const MBR = ['label: dos', '1M,8M', '9M,40M,E', '10M,8M', '20M,8M', '30M,8M'];
const GPT = ['label: gpt', 'start=1M,size=8M,name=boot', 'start=9M,size=8M,name=system'];

function labelOf(image, location) {
  const volume = openVolume(image, { readOnly: true, ...location });
  volume.close();
  return volume.superblock.label.toString().replace(/\0+$/, '');
}

t.test('a bare image is opened whole', async (t) => {
  const image = mke2fs(t, { args: ['-L', 'bare'] });
  t.equal(labelOf(image), 'bare');
  t.equal(labelOf(image, { offset: 0 }), 'bare');
  t.throws(() => labelOf(image, { partition: 1 }), /no partition 1: it is an ext filesystem$/);
});

t.test('the only ext partition is used', async (t) => {
  t.equal(labelOf(makeDisk(t, MBR, { logical: [30, 8] })), 'logical');
  t.equal(labelOf(makeDisk(t, GPT, { second: [9, 8] })), 'second');
});

t.test('several ext partitions are listed, and one can be chosen', async (t) => {
  const image = makeDisk(t, MBR, { one: [1, 8], six: [20, 8] });
  t.throws(
    () => labelOf(image),
    /--partition N: 1 \(8 MiB, an ext filesystem\), 5 \(8 MiB, unknown.*, 6 .*, 7 /,
  );
  t.equal(labelOf(image, { partition: 1 }), 'one');
  t.equal(labelOf(image, { partition: 6 }), 'six');
  t.equal(labelOf(image, { offset: 20 * MIB }), 'six');
  t.throws(() => labelOf(image, { partition: 2 }), /has no partition 2: it has 1 /);
  t.throws(() => labelOf(image, { partition: 5 }), /partition 5 of .* is not an ext2, ext3 or ext4 image/);
  t.throws(() => labelOf(image, { partition: 1, offset: MIB }), /not both/);
  for (const offset of [-1, 0.5, 64 * MIB]) t.throws(() => labelOf(image, { offset }), /not within/);
});

t.test('a GPT with 4096-byte sectors is read', async (t) => {
  const image = makeDisk(t, ['label: dos']);
  const loop = attachLoop(t, image, ['--sector-size', 4096]);
  run('sfdisk', ['-q', '--no-tell-kernel', loop], { input: GPT.join('\n') });
  run('mke2fs', ['-qF', '-L', 'wide', '-E', `offset=${9 * MIB}`, loop, '8M']);
  t.equal(labelOf(image), 'wide');
  t.equal(labelOf(loop, { partition: 2 }), 'wide');
});

t.test('a damaged GPT gives way to its backup, and two are refused', async (t) => {
  const image = makeDisk(t, GPT, { second: [9, 8] });
  patch(image, 1024 + 128 + 32, '\x01');
  t.equal(labelOf(image), 'second');
  patch(image, 64 * MIB - 512 + 40, '\x01');
  t.throws(() => labelOf(image), /partition table .* is damaged.*offset=/);
  t.equal(labelOf(image, { offset: 9 * MIB }), 'second');
});

t.test('a chain of logical partitions that loops is refused', async (t) => {
  const image = makeDisk(t, MBR);
  patch(image, 9 * MIB + 0x1ce + 8, '\0\0\0\0');
  t.throws(() => labelOf(image), /never ends/);
});

t.test('partitions win over a superblock left from before them', async (t) => {
  const image = makeDisk(t, MBR, { current: [1, 8] });
  patch(image, 1024 + 0x38, '\x53\xef');
  t.equal(labelOf(image), 'current');
});

t.test('a truncated disk is named as such', async (t) => {
  const image = makeDisk(t, MBR, { one: [1, 8] });
  fs.truncateSync(image, MIB + 4096);
  t.throws(() => labelOf(image), /partition 1 of .* is truncated/);
});

t.test('nothing reaches outside a partition', async (t) => {
  const image = makeDisk(t, GPT, { first: [1, 8] });
  const expected = fs.readFileSync(image);
  for (const location of [{ partition: 1 }, { offset: MIB }]) {
    const device = openImageDevice(image, { ...location, damaged: true });
    const two = Buffer.from('ab');
    t.equal(device.size, 8 * MIB);
    t.equal(device.resize, undefined);
    t.equal(device.host.start, MIB);
    for (const position of [-1, 8 * MIB - 1, NaN]) {
      t.throws(() => device.read(two, position), { code: 'EIO' });
      t.throws(() => device.write([two], position), { code: 'EIO' });
      t.throws(() => device.discard(position, 2), { code: 'EIO' });
    }
    device.write([Buffer.alloc(8 * MIB, 7)], 0);
    device.close();
  }
  t.ok(fs.readFileSync(image).equals(expected.fill(7, MIB, 9 * MIB)));
});

t.test('unrecognised contents open only as damaged', async (t) => {
  const image = path.join(scratch(t), 'image');
  for (const size of [0, 100, MIB]) {
    fs.writeFileSync(image, Buffer.alloc(size));
    t.throws(() => openImageDevice(image), /is not an ext2, ext3 or ext4 image$/);
    const device = openImageDevice(image, { damaged: true });
    t.equal(device.size, size);
    device.close();
  }
  const disk = makeDisk(t, GPT);
  patch(disk, MIB + 82, 'FAT32');
  t.throws(() => openImageDevice(disk), /no ext2, ext3 or ext4 partition, only: 1 \("boot", 8 MiB, a FAT/);
  const device = openImageDevice(disk, { damaged: true });
  t.match(device.name, /^partition 2 /);
  device.close();
});

t.test('foreign formats are named, with a hint', async (t) => {
  const image = path.join(scratch(t), 'image');
  const assertNamed = (pattern) => t.throws(() => openImageDevice(image, { damaged: true }), pattern);
  fs.writeFileSync(image, run('gzip', [], { input: Buffer.alloc(9), encoding: 'buffer' }));
  assertNamed(/compressed with gzip; unpack it/);
  run('tar', ['-cf', image, '-C', '/etc', 'passwd']);
  assertNamed(/tar archive/);
  fs.writeFileSync(image, Buffer.alloc(MIB));
  run('mkswap', [image]);
  assertNamed(/swap/);
  for (const [position, magic, pattern] of [
    [0, '\xfd7zXZ\0', /xz -dk/],
    [0, 'QFI\xfb', /qemu-nbd cannot open.*qcow2/],
    [0, 'LUKS\xba\xbe', /LUKS.*cryptsetup/],
    [3, 'NTFS    ', /NTFS.*ntfs-3g/],
    [54, 'FAT16', /FAT.*mtools/],
    [0, 'XFSB', /XFS/],
    [0x10040, '_BHRfS_M', /btrfs/],
    [0, 'hsqs', /squashfs/],
  ]) {
    fs.writeFileSync(image, Buffer.alloc(MIB));
    patch(image, position, magic);
    assertNamed(pattern);
  }
});

t.test('an image that fails to open is not left locked', async (t) => {
  const image = mke2fs(t);
  fs.truncateSync(image, 8192);
  for (const attempt of ['first', 'second']) t.throws(() => openVolume(image), /truncated/, attempt);
});
