// Changing a volume's settings. e2fsck judges the checksums, from the primary and from a backup.
import fs from 'node:fs';
import t from 'tap';
import { finishSteps } from '../../../dist/core/steps.js';
import { tune } from '../../../dist/tools/tune/tune.js';
import { assertRefused, inodefs, tryInodefs } from '../../support/commands.js';
import { makeDisk, MIB, patch } from '../../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run } from '../../support/images.js';
import { sharingImage } from '../../support/shared-blocks.js';
import {
  append,
  apply,
  contents,
  fileHash,
  kernelTree,
  newFile,
  populate,
  ROOT,
  withVolume,
} from '../../support/used-volumes.js';

const UUID = '01234567-89ab-4def-8123-456789abcdef';
const uuid = Buffer.from(UUID.replaceAll('-', ''), 'hex');
const BACKUP = ['-o', 'superblock=1025', '-o', 'blocksize=1024'];
const field = (image, name, options = []) =>
  new RegExp(`^${name}: +(.*)`, 'm').exec(run('dumpe2fs', ['-h', ...options, image]))[1];
const unshare = (image) =>
  withVolume(image, (volume) => finishSteps(tune(volume, { unshareBlocks: true })), { allowSharing: true });

for (const features of [
  'metadata_csum_seed',
  '^metadata_csum_seed,orphan_file,inline_data',
  '^metadata_csum_seed,^has_journal,^64bit,meta_bg,^resize_inode',
  '^metadata_csum,^metadata_csum_seed,uninit_bg',
  '^metadata_csum,^metadata_csum_seed,^uninit_bg',
]) {
  t.test(`${features}: a new UUID leaves every checksum valid`, async (t) => {
    const image = populate(
      mke2fs(t, { features, blockSize: 1024, size: '7M', args: ['-g', 1024, '-N', 320] }),
    );
    const [before, hadFeatures] = [contents(image), field(image, 'Filesystem features')];
    for (const wanted of ['random', uuid]) {
      const old = field(image, 'Filesystem UUID');
      const settings = apply(image, tune, { uuid: wanted });
      t.not(settings.uuid, old);
      t.match(settings.uuid, wanted === uuid ? UUID : /^.{14}4.{4}[89ab]/);
      for (const options of [[], BACKUP]) t.equal(field(image, 'Filesystem UUID', options), settings.uuid);
      t.notMatch(
        attempt('dumpe2fs', [...BACKUP, image]).stdout,
        /EXPECTED/,
        "the backup's descriptors are valid",
      );
      assertClean(t, image);
      if (wanted === 'random') t.equal(field(image, 'Filesystem features'), hadFeatures);
    }
    t.equal(contents(image), before);
    t.ok(kernelTree(t, image), 'the kernel reads all of it');
    withVolume(image, (volume) => {
      finishSteps(tune(volume, { uuid: Buffer.alloc(16, 7) }));
      append(volume, newFile(volume, ROOT, 'later'), 3);
    });
    assertClean(t, image, 'the open volume goes on with the new checksums');
  });
}

t.test('the command shows the settings, and changes those that it is given', async (t) => {
  const image = mke2fs(t, { size: '8M', blockSize: 1024, args: ['-L', 'old\x1b', '-U', UUID] });
  const hash = fileHash(image);
  t.match(
    inodefs('tune', image),
    new RegExp(`^label: old\\\\\\S+\nuuid: ${UUID}\nreserved: 4.99% \\(409 blocks\\)\n`),
  );
  t.equal(fileHash(image), hash);
  t.same(JSON.parse(inodefs('tune', image, '--label', 'sixteen bytes ä', '--reserved', '12.5', '--json')), {
    label: 'sixteen bytes ä',
    uuid: UUID,
    reserved: 12.5,
    reservedBlocks: 1024,
    sharedBlocks: false,
  });
  t.equal(field(image, 'Reserved block count'), '1024');
  t.match(apply(image, tune, { label: '', reserved: 0, unshareBlocks: true }), { reservedBlocks: 0 });
  t.equal(field(image, 'Filesystem volume name'), '<none>');
  assertRefused(t, tryInodefs('tune', image, '--uuid', 'new'), /not a UUID/);
  assertClean(t, image);
});

t.test('what is refused writes nothing', async (t) => {
  const assertUntouched = (image, options, error) => {
    const hash = fileHash(image);
    t.throws(() => apply(image, tune, options), error);
    t.equal(fileHash(image), hash);
  };
  const stable = mke2fs(t, { size: '4M', features: 'stable_inodes' });
  assertUntouched(stable, { label: 'new', uuid: 'random' }, /stable_inodes/);
  assertUntouched(stable, { label: 'ä'.repeat(9) }, /longer than 16 bytes/);
  for (const reserved of [51, NaN]) assertUntouched(stable, { reserved }, /from 0 to 50/);
  assertUntouched(sharingImage(t), { label: 'new' }, /--unshare-blocks/);
  const damaged = sharingImage(t);
  debugfs(damaged, `freeb ${/^\d+/m.exec(debugfs(damaged, 'bmap first 0'))[0]}`, { write: true });
  const hash = fileHash(damaged);
  t.throws(() => unshare(damaged), /is damaged .* check --repair/);
  t.equal(fileHash(damaged), hash);
});

t.test('a given UUID warns of the feature that it needs', async (t) => {
  const image = mke2fs(t, { size: '4M', features: '^metadata_csum_seed' });
  t.match(tryInodefs('tune', image, '--uuid', UUID), { status: 0, stderr: /metadata_csum_seed .* GRUB/ });
  assertClean(t, image);
});

for (const layout of [
  { features: '^has_journal,^metadata_csum,^metadata_csum_seed,uninit_bg' },
  {},
  { type: 'ext2' },
]) {
  t.test(`a full volume grows for the copies of its shared blocks: ${JSON.stringify(layout)}`, async (t) => {
    const image = sharingImage(t, layout);
    const expected = contents(image);
    t.equal(unshare(image).sharedBlocks, false);
    assertClean(t, image);
    t.equal(contents(image), expected);
    const { size } = fs.statSync(image);
    t.ok(size > 3.4 * MIB && size < 4 * MIB, `it has ${size} bytes`);
    withVolume(image, (volume) => newFile(volume, ROOT, 'writable'));
    assertClean(t, image);
  });
}

t.test('in a partition, the room for the copies must be there', async (t) => {
  const volume = fs.readFileSync(sharingImage(t));
  const [tight, roomy] = ['1M,3M', '1M,5M'].map((row) => makeDisk(t, ['label: dos', row]));
  for (const disk of [tight, roomy]) patch(disk, MIB, volume);
  t.throws(() => unshare(tight), /lacks about .* enlarge the partition/);
  t.match(inodefs('tune', roomy, '--unshare-blocks'), /shared blocks: no/);
  assertClean(t, `${roomy}?offset=${MIB}`);
});
