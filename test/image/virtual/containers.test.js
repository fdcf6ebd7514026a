// Images that name other files, or pass for what they are not.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { format, mount, openImage } from '../../../dist/index.js';
import { assertRefused, inodefs, tryInodefs } from '../../support/commands.js';
import { makeDisk, MIB, patch } from '../../support/disks.js';
import { assertClean, debugfs, mke2fs, run } from '../../support/images.js';
import { mountPoint } from '../../support/mounts.js';
import { assertSound, convert } from '../../support/virtual-disks.js';

const small = (t) => mke2fs(t, { size: '8M' });

function overlay(base, format, baseFormat) {
  const file = path.join(path.dirname(base), 'overlay');
  run('qemu-img', ['create', '-qf', format, '-b', path.basename(base), '-F', baseFormat, file]);
  return [file, base];
}

/** Each gives the image and the file that it names. */
const LINKED = {
  'a backing file': ['qcow2', (raw) => overlay(raw, 'qcow2', 'raw')],
  'a data file': ['qcow2', (raw) => [convert(raw, 'qcow2', `data_file=${raw}.data`), `${raw}.data`]],
  'extent files': ['vmdk', (raw) => [convert(raw, 'vmdk', 'subformat=monolithicFlat'), `${raw}-flat.vmdk`]],
  'a parent disk': ['vmdk', (raw) => overlay(convert(raw, 'vmdk'), 'vmdk', 'vmdk')],
};

for (const [link, [kind, make]] of Object.entries(LINKED)) {
  await t.test(
    `an image that names ${link} needs leave, and the file is not opened without it`,
    async (t) => {
      const [file, named] = make(small(t));
      // Opening a missing file would give another error.
      fs.renameSync(named, `${named}.away`);
      const refusal = { code: 'EINVAL', message: new RegExp(`names ${link}.*"allowLinkedFiles" option`) };
      await t.rejects(openImage(file, { readOnly: true }), refusal);
      await t.rejects(format(file), refusal);
      fs.renameSync(`${named}.away`, named);
      const volume = await openImage(file, { allowLinkedFiles: true });
      await volume.writeFile('/file', 'linked');
      await volume.close();
      t.match(debugfs(assertSound(t, file, kind), 'cat /file'), /linked/);
    },
  );
}

await t.test('the leave reaches every way of opening, and a backing file stays as it was', async (t) => {
  const [file, base] = overlay(small(t), 'qcow2', 'raw');
  const before = fs.readFileSync(base);
  const directory = mountPoint(t);
  assertRefused(t, tryInodefs('mount', file, directory), /give --allow-linked-files/);
  inodefs('mount', file, directory, '--allow-linked-files');
  inodefs('umount', directory);
  await (await mount(file, directory, { allowLinkedFiles: true })).unmount();
  for (const words of [['ls'], ['check'], ['trim'], ['mkfs', '--force']]) {
    t.equal(tryInodefs(...words, file, '--allow-linked-files').status, 0, words[0]);
  }
  t.ok(fs.readFileSync(base).equals(before));
  assertSound(t, file, 'qcow2');
});

await t.test('a sparse VMDK that defers to its descriptor counts as naming extents', async (t) => {
  const file = convert(small(t), 'vmdk');
  patch(file, 12, '\0'.repeat(8));
  await t.rejects(openImage(file), /names extent files/);
});

await t.test('differencing disks are refused even with leave, and so are damaged ones', async (t) => {
  const raw = small(t);
  const [vhd, vhdx, qcow2] = ['vpc', 'vhdx', 'qcow2'].map((kind) => convert(raw, kind));
  patch(vhd, 60, '\0\0\0\x04');
  await t.rejects(openImage(vhd, { allowLinkedFiles: true }), /differencing VHD/);
  const fileParameters = fs.readFileSync(vhdx).indexOf('metadata') + 65536;
  patch(vhdx, fileParameters + 4, '\x02');
  await t.rejects(openImage(vhdx, { allowLinkedFiles: true }), /qemu-nbd cannot open/);
  patch(qcow2, 20, '\xff');
  const before = fs.readFileSync(qcow2);
  assertRefused(t, tryInodefs('mkfs', qcow2), /qemu-nbd cannot open \S+qcow2: .*cluster size/);
  t.ok(fs.readFileSync(qcow2).equals(before));
  t.match(tryInodefs('mkfs', qcow2, '8M', '--force'), { status: 0, stderr: /overwritten with a raw image/ });
  assertClean(t, qcow2);
});

await t.test("a raw image with a container's header is taken as raw, with a warning", async (t) => {
  const header = fs.readFileSync(overlay(small(t), 'qcow2', 'raw')[0]).toString('latin1', 0, 440);
  const partitioned = makeDisk(t, ['label: dos', '1M,8M'], { root: [1, 8] });
  for (const [raw, offset] of [
    [small(t), 0],
    [partitioned, MIB],
  ]) {
    patch(raw, 0, header);
    const { status, stderr } = tryInodefs('mkdir', raw, '/made', '--allow-linked-files');
    t.equal(status, 0);
    t.match(stderr, /begins like a qcow2 virtual disk.*taken as raw/);
    assertClean(t, `${raw}?offset=${offset}`);
  }
});

await t.test("a container with ext's magic number in its place is still a container", async (t) => {
  const file = convert(small(t), 'qcow2');
  patch(file, 1080, '\x53\xef');
  inodefs('mkdir', file, '/made');
  t.match(debugfs(assertSound(t, file, 'qcow2'), 'ls'), /made/);
});

await t.test('a container in memory or inside another is named, not opened', async (t) => {
  const inner = convert(small(t), 'qcow2');
  await t.rejects(openImage(fs.readFileSync(inner)), /qcow2.*a file of its own/);
  await t.rejects(openImage(convert(inner, 'vdi')), /qcow2.*a file of its own/);
  await t.rejects(openImage(convert(inner, 'vpc', 'subformat=fixed')), /ends like a fixed VHD/);
});
