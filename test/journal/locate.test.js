import t from 'tap';
import { locateJournal } from '../../dist/journal/locate.js';
import { debugfs } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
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

t.test('a damaged or absent journal inode is refused by its fault', async (t) => {
  for (const [command, message] of [
    ['sif <8> block[3] 0', /hole/],
    ['sif <8> block[IND] 99999', /outside the volume/],
    ['sif <8> size 0x10000000000', /possible size/],
    ['ssv journal_inum 0', /another device/],
  ]) {
    const { image } = new Fixture(t, { type: 'ext3' });
    debugfs(image, command, { write: true });
    t.throws(() => locate(image), { message });
  }
});
