// A file that is made for writing only is written past the kernel's cache, which must not show.
import fs from 'node:fs';
import t from 'tap';
import { tryInodefs } from '../support/commands.js';
import { assertClean, mke2fs, run } from '../support/images.js';
import { mount } from '../support/mounts.js';
import { ALICE, as, FULL_PROTOCOL, modeOf, onEachDriver } from './filesystems.js';
import { listXattrs, withFile, writeThroughMapping } from './system-calls.js';

await onEachDriver(t, [
  [
    FULL_PROTOCOL,
    'a reader follows the writer, through appends, overwrites and stores in a mapping',
    (t) => {
      withFile('log', 'w', (writer) =>
        withFile('log', 'r+', (other) => {
          const read = () => fs.readFileSync('log', 'latin1');
          fs.writeSync(writer, 'one ');
          t.equal(read(), 'one ');
          fs.writeSync(writer, 'two');
          t.equal(read(), 'one two');
          fs.writeSync(writer, 'O', 0);
          t.equal(read(), 'One two');
          writeThroughMapping(other, 4, Buffer.from('T'));
          fs.writeSync(writer, 'N', 1);
          t.equal(read(), 'ONe Two');
        }),
      );
    },
  ],
  [
    FULL_PROTOCOL,
    'a write takes capabilities, and set-ID bits unless root writes',
    (t) => {
      const writer = as(ALICE, () => fs.openSync('program', 'w'));
      fs.chmodSync('program', 0o6755);
      fs.writeSync(writer, 'a');
      t.equal(modeOf('program'), '6755');
      as(ALICE, () => fs.writeSync(writer, 'b'));
      t.equal(modeOf('program'), '755');
      run('setcap', ['cap_net_raw+p', 'program']);
      fs.writeSync(writer, 'c');
      t.same(listXattrs('program'), []);
      fs.closeSync(writer);
    },
  ],
]);

for (const flag of ['O_SYNC', 'O_DSYNC']) {
  await t.test(`a write with ${flag} survives a kill`, async (t) => {
    const image = mke2fs(t, { size: '16M' });
    const { directory, unmount } = await mount(t, image, 'kernel', ['--writeback-interval', 3600]);
    const { O_CREAT, O_WRONLY, [flag]: sync } = fs.constants;
    withFile(`${directory}/file`, O_CREAT | O_WRONLY | sync, (file) => fs.writeSync(file, 'kept'));
    fs.copyFileSync(image, `${image}.killed`);
    t.equal(tryInodefs('cat', `${image}.killed`, '/file').stdout, 'kept');
    await unmount();
    assertClean(t, image);
  });
}
