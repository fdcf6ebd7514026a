import fs from 'node:fs';
import t from 'tap';
import { mke2fs, run } from '../support/images.js';
import { mountWithKernel, TRANSPORTS } from '../support/mounts.js';
import { enter } from './filesystems.js';
import { withFile } from './system-calls.js';

const READS = { file: fs.readFileSync, directory: fs.readdirSync, link: fs.readlinkSync };
const TOMORROW = Math.floor(Date.now() / 1000) + 24 * 60 * 60;

/** A name with "stale" was last read before it changed, and one with "fresh" after. */
function imageWithTimes(t) {
  const image = mke2fs(t);
  const { directory, unmount } = mountWithKernel(t, image);
  const script = `for age in stale fresh; do echo x > $age-file; mkdir $age-directory; ln -s x $age-link; done
    echo x | tee stale-flagged > stale-quiet; chattr +A stale-flagged
    touch -had @5 stale-*; touch -had @${TOMORROW} fresh-*`;
  run('sh', ['-ec', script], { cwd: directory });
  unmount();
  return image;
}

function moves(name, read) {
  const atime = () => fs.lstatSync(name).atimeMs;
  const before = atime();
  read(name);
  return atime() !== before;
}

const EXPECTED = { relatime: [true, false], noatime: [false, false], strictatime: [true, true] };

for (const driver of ['Linux', ...TRANSPORTS]) {
  for (const [policy, expected] of Object.entries(EXPECTED)) {
    if (driver === 'Linux' && policy !== 'relatime') continue;
    await t.test(`${driver}, ${policy}: reads move the atime only when they should`, async (t) => {
      const { leave } = await enter(t, imageWithTimes(t), driver, [policy]);
      for (const [kind, read] of Object.entries(READS)) {
        t.same([moves(`stale-${kind}`, read), moves(`fresh-${kind}`, read)], expected, kind);
      }
      t.notOk(moves('stale-flagged', fs.readFileSync), 'not with chattr +A');
      if (driver !== 'fuse-native') {
        t.notOk(moves('stale-quiet', (name) => withFile(name, fs.constants.O_NOATIME, fs.readFileSync)));
        fs.utimesSync('fresh-file', TOMORROW, 5);
        t.equal(moves('fresh-file', fs.readFileSync), policy === 'strictatime', 'a second time');
      }
      await leave();
    });
  }
}
