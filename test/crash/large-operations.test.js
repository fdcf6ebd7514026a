// Operations that change more blocks than the smallest journal holds run in steps, each of them sound.
import t from 'tap';
import { openFileDevice } from '../../dist/device/file-device.js';
import { DeviceError } from '../../dist/errors.js';
import { assertClean, mke2fs, run } from '../support/images.js';
import { Files, recover, replayWithE2fsck } from './support.js';

// The file has a block in each of many tiny groups, so its bitmaps alone outnumber the journal's 1024 blocks.
const GROUPS = 1200;
const GROUP_BYTES = 256 * 1024;
const KEPT = 700;
const MARK = Buffer.alloc(1024, 'huge');

function imageWithScatteredFile(t, type) {
  const args = ['-g', GROUP_BYTES / 1024, '-N', GROUPS * 8, '-J', 'size=1'];
  const size = `${(GROUPS * GROUP_BYTES) / 1024}K`;
  const image = mke2fs(t, { type, blockSize: 1024, size, features: '^resize_inode,^flex_bg', args });
  recover(openFileDevice(image), (files) => {
    files.create('huge');
    for (let group = 0; group < GROUPS - 20; group++) files.write('huge', MARK, group * GROUP_BYTES);
  });
  return image;
}

/** Runs `operation` until the device has taken `limit` flushes. Returns how many blocks it logged. */
function runUntil(image, operation, limit) {
  const device = openFileDevice(image);
  const files = new Files(device);
  const { journal } = files.volume.committer;
  const [commit, flush] = [journal.commit.bind(journal), device.flush.bind(device)];
  let logged = 0;
  journal.commit = (blocks, revoked) => {
    logged += blocks.length;
    commit(blocks, revoked);
  };
  device.flush = () => {
    if (limit-- === 0) throw new DeviceError('cut');
    flush();
  };
  try {
    operation(files);
    files.volume.close();
  } catch (error) {
    if (error.message !== 'cut') throw error;
    device.close();
  }
  return logged;
}

const OPERATIONS = {
  delete: { operation: (files) => files.unlink('huge'), tree: new Map() },
  truncate: {
    operation: (files) => files.truncate('huge', KEPT),
    tree: new Map([['huge', { links: 1, data: MARK.subarray(0, KEPT) }]]),
  },
};

for (const type of ['ext3', 'ext4']) {
  const original = imageWithScatteredFile(t, type);
  const image = `${original}.copy`;
  for (const [name, { operation, tree }] of Object.entries(OPERATIONS)) {
    await t.test(
      `${type}: a ${name} that outgrows the journal finishes, even if it is cut short`,
      async (t) => {
        run('cp', [original, image]);
        t.ok(runUntil(image, operation, Infinity) > 1024, 'it logs more than the journal holds');
        assertClean(t, image);

        for (const [flushes, byE2fsck] of [
          [3, false],
          [6, true],
        ]) {
          run('cp', [original, image]);
          runUntil(image, operation, flushes);
          const orphan = recover(openFileDevice(image), (files) => files.volume.superblock.lastOrphan, {
            readOnly: true,
          });
          t.not(orphan, 0, `after ${flushes} flushes the work is unfinished`);
          if (byE2fsck) {
            replayWithE2fsck(image);
            // That leaves the superblock's totals stale. Like a mount and unmount, this brings them up to date.
            recover(openFileDevice(image), (files) => files.volume.committer.markInUse());
          }
          t.same(recover(openFileDevice(image)), tree);
          assertClean(t, image);
        }
      },
    );
  }
}
