import t from 'tap';
import { shell } from '../support/commands.js';
import { isMounted, mountInForeground, mountPoint } from '../support/mounts.js';
import { assertClean, debugfs, mke2fs, run } from '../support/images.js';

const ENDINGS = {
  SIGINT: (driver) => driver.kill('SIGINT'),
  SIGTERM: (driver) => driver.kill('SIGTERM'),
  SIGHUP: (driver) => driver.kill('SIGHUP'),
  umount: (driver, directory) => run('umount', [directory]),
  'fusermount3 -u': (driver, directory) => run('fusermount3', ['-u', directory]),
};

for (const transport of ['kernel', 'fuse-native']) {
  for (const [name, end] of Object.entries(ENDINGS)) {
    t.test(`${transport}: ${name} flushes and ends the driver with status 0`, async (t) => {
      const image = mke2fs(t);
      const directory = mountPoint(t);
      const args = ['--transport', transport, '--writeback-interval', '3600'];
      const { driver, exited } = await mountInForeground(t, image, directory, ...args);
      shell('echo kept > "$1/file"', directory);
      end(driver, directory);
      t.same(await exited, [0, null]);
      t.notOk(isMounted(directory));
      t.match(debugfs(image, 'cat /file'), /^kept$/m);
      t.match(run('dumpe2fs', ['-h', image]), /state: +clean$/m);
      assertClean(t, image);
    });
  }
}
