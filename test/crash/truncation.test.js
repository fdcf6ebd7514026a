// Other drivers show what lies past a file's end when it grows, so a sync must leave zeros there.
import t from 'tap';
import { blockMap } from '../../dist/core/maps/block-map.js';
import { assertClean } from '../support/images.js';
import { RecordingDevice } from '../support/recording-device.js';
import { Files, usedImage } from './support.js';

const BLOCK = 1024;
const KEPT = 100;
const CUT = Buffer.alloc(BLOCK).fill('x', 0, KEPT);

function firstBlock(files) {
  const { volume } = files;
  const { physical } = blockMap(volume, volume.inode(files.number('file'))).lookup(0, 1);
  return volume.device.bytes.subarray(physical * BLOCK, (physical + 1) * BLOCK);
}

for (const type of ['ext2', 'ext4']) {
  t.test(
    `${type}: the tail of a truncated file is zeroed after the commit, and flushed with it`,
    async (t) => {
      const image = usedImage(t, { type });
      const device = new RecordingDevice(image);
      const files = new Files(device);
      files.put('file', 'x'.repeat(3000));
      files.volume.sync();
      files.truncate('file', KEPT);
      t.same(firstBlock(files), Buffer.alloc(BLOCK, 'x'), 'until then, a crash brings the bytes back');
      files.volume.sync();
      t.same(firstBlock(files), CUT);
      t.same(device.events.at(-1), { flush: true });
      t.notOk(files.volume.committer.afterCommit.size);
      files.volume.close();
      assertClean(t, device.save(image));
    },
  );
}

t.test('recovery zeroes the tail of a truncation that it finishes', async (t) => {
  const image = usedImage(t);
  const crashed = new Files(new RecordingDevice(image));
  crashed.put('file', 'x'.repeat(3000));
  const { volume } = crashed;
  volume.transact(() => {
    const inode = volume.inode(crashed.number('file'));
    volume.modify(inode);
    inode.size = KEPT;
    volume.modifySuperblock().lastOrphan = inode.number;
  });
  volume.sync();

  const files = new Files(new RecordingDevice(volume.device.bytes));
  files.volume.sync();
  t.same(firstBlock(files), CUT);
  files.volume.close();
  assertClean(t, files.volume.device.save(image));
});
