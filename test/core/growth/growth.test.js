// A volume that is opened with `grow` extends itself where it would have been full.
import fs from 'node:fs';
import t from 'tap';
import { readFile, writeFile } from '../../../dist/core/files/file.js';
import { create } from '../../../dist/core/directories/namespace.js';
import { Volume } from '../../../dist/core/volume/volume.js';
import { openVolume } from '../../../dist/open-volume.js';
import { GEOMETRIES, assertClean, mke2fs } from '../../support/images.js';
import { RecordingDevice } from '../../support/recording-device.js';

const MIB = 2 ** 20;
const newFile = (volume, name) => create(volume, 2, Buffer.from(name), 0o100644).number;
const data = Buffer.alloc(50 * MIB, 'a pattern of 23 bytes. ');

for (const geometry of GEOMETRIES) {
  t.test(`${geometry.name}: a write that does not fit extends the image`, async (t) => {
    const image = mke2fs(t, { ...geometry, size: '10M' });
    const volume = openVolume(image, { grow: Infinity });
    const file = newFile(volume, 'large');
    t.equal(writeFile(volume, file, data, 0), data.length);
    const back = Buffer.alloc(data.length);
    readFile(volume, file, back, 0);
    t.ok(back.equals(data));
    volume.close();
    t.ok([58 * MIB, 74 * MIB].includes(fs.statSync(image).size), 'in steps of 16 MiB');
    assertClean(t, image);
  });
}

t.test('running out of inodes adds a group', async (t) => {
  const image = mke2fs(t, { size: '8M', args: ['-N', 32] });
  const volume = openVolume(image, { grow: Infinity });
  for (let index = 0; index < 70; index++) newFile(volume, `file ${index}`);
  t.equal(volume.statfs().inodes, 96);
  volume.close();
  assertClean(t, image);
});

t.test('growth ends at the limit, and the volume is then simply full', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  const volume = openVolume(image, { grow: 30 * MIB });
  const file = newFile(volume, 'large');
  const written = writeFile(volume, file, data, 0);
  t.ok(written > 24 * MIB && written < 30 * MIB);
  t.throws(() => writeFile(volume, file, data, written), { code: 'ENOSPC' });
  volume.close();
  t.equal(fs.statSync(image).size, 30 * MIB);
  assertClean(t, image);
});

t.test('a device of fixed size is filled and no more', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  fs.truncateSync(image, 20 * MIB);
  const volume = openVolume(image, { grow: Infinity, offset: 0 });
  t.ok(writeFile(volume, newFile(volume, 'large'), data, 0) > 14 * MIB);
  volume.close();
  t.equal(fs.statSync(image).size, 20 * MIB);
  assertClean(t, image);
});

t.test('a host that refuses the new groups leaves the volume writable at its old size', async (t) => {
  const image = mke2fs(t, { size: '8M', blockSize: 1024 });
  const device = new RecordingDevice(image);
  device.fails = (verb, position) => verb === 'write' && position >= 8 * MIB;
  const warnings = [];
  const volume = Volume.open(device, { grow: Infinity, warn: (message) => warnings.push(message) });
  t.ok(writeFile(volume, newFile(volume, 'large'), data, 0) < 8 * MIB);
  t.match(warnings[0], /input\/output error/);
  t.notOk(volume.readOnly);
  volume.close();
  t.equal(device.size, 8 * MIB);
  assertClean(t, device.save(image));
});
