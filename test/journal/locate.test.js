import t from 'tap';
import { locateJournal } from '../../dist/journal/locate.js';
import { assertClean, debugfs } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { newFile, ROOT, withVolume } from '../support/used-volumes.js';
import { check } from '../tools/check/fixtures.js';
import { Fixture, superblockOf } from './fixtures.js';

const blocksOf = (runs) => runs.flatMap(({ start, length }) => Array.from({ length }, (_, i) => start + i));

function locate(image) {
  const device = new RecordingDevice(image);
  return locateJournal(device, superblockOf(device.bytes));
}

for (const [name, options, shape] of [
  ['double indirect blocks', { type: 'ext3' }, /DIND/],
  ['extents in the inode', {}, /EXTENTS:\n\(0-/],
  ['an extent tree', { features: '^flex_bg,^resize_inode', args: ['-g', 256] }, /ETB0/],
]) {
  t.test(`a journal mapped by ${name} is where debugfs says`, async (t) => {
    const { image, runs } = new Fixture(t, options);
    t.match(debugfs(image, 'stat <8>'), shape);
    t.equal(blocksOf(locate(image)).join(), blocksOf(runs).join());
  });
}

for (const type of ['ext3', 'ext4']) {
  t.test(`${type}: a journal whose size exceeds its blocks is used, as the kernel uses it`, async (t) => {
    const { image, runs } = new Fixture(t, { type });
    debugfs(image, `sif <8> size ${2 ** 21}`, { write: true });
    t.same(blocksOf(locate(image)), blocksOf(runs));
    withVolume(image, (volume) => newFile(volume, ROOT, 'file'));
    t.equal(check(image, { repair: true }).status, type === 'ext3' ? 'clean' : 'repaired');
    assertClean(t, image);
  });
}

t.test('a damaged or absent journal inode is refused by its fault', async (t) => {
  for (const [command, message] of [
    ['sif <8> block[3] 0', /hole/],
    ['sif <8> block[IND] 99999', /outside the volume/],
    ['sif <8> mode 0', /not a sound file/],
    ['ssv journal_inum 0', /another device/],
  ]) {
    const { image } = new Fixture(t, { type: 'ext3' });
    debugfs(image, command, { write: true });
    t.throws(() => locate(image), { message });
  }
});
