// The command's exit codes and output, and the check that guards an open for writing.
import fs from 'node:fs';
import t from 'tap';
import { openVolume } from '../../../dist/open-volume.js';
import { tryInodefs } from '../../support/commands.js';
import { assertClean, debugfs, run, scratch } from '../../support/images.js';
import { Editor, populated, VOLUMES } from './fixtures.js';

const stateOf = (image) => /Filesystem state: +(.*)/.exec(run('dumpe2fs', ['-h', image]))[1];

t.test('the exit code is 4 for damage, 1 for its repair and 0 after that', async (t) => {
  const image = populated(t, VOLUMES.ext4);
  const editor = new Editor(image);
  const inode = editor.number('a/top');
  editor.run('ln a/top a/\x1b[2J', 'unlink a/top', 'sif a/\x1b[2J links_count 3');
  const finding = `/a/\\x1b[2J (inode ${inode}): it counts 3 links`;
  t.match(tryInodefs('check', image), { status: 4, stdout: `${finding} [with --repair: set to 1]\n` });
  const { status, stdout } = tryInodefs('check', '--json', '--jobs', 2, image);
  t.equal(status, 4);
  t.same(JSON.parse(stdout).findings, [
    {
      kind: 'link count',
      inode,
      path: '/a/\x1b[2J',
      problem: 'it counts 3 links',
      repair: 'set to 1',
      repaired: false,
    },
  ]);
  t.match(tryInodefs('check', '--repair', image), { status: 1, stdout: `${finding} [set to 1]\n` });
  t.match(tryInodefs('check', image), { status: 0, stdout: /: clean; \d+\/\d+ inodes/ });
  assertClean(t, image);
});

t.test('a check that cannot run exits with 8, says why and writes nothing', async (t) => {
  const other = `${scratch(t)}/other`;
  fs.writeFileSync(other, Buffer.alloc(100_000, 'text'));
  const compressed = populated(t, VOLUMES.ext4);
  debugfs(compressed, 'feature compression', { write: true });
  const truncated = populated(t, VOLUMES.ext2);
  fs.truncateSync(truncated, 5 << 20);
  for (const [image, cause] of [
    [other, /not an ext2/],
    [compressed, /feature: compression/],
    [truncated, /truncated/],
  ]) {
    const before = fs.readFileSync(image);
    const { status, stderr } = tryInodefs('check', '--repair', image);
    t.equal(status, 8);
    t.match(stderr, cause);
    t.match(stderr, /^inodefs: .*\n$/);
    t.ok(before.equals(fs.readFileSync(image)));
  }
  t.match(tryInodefs('check', `${other}.missing`), { status: 8, stderr: /no such file/ });
  t.match(tryInodefs('check', '--jobs', 0, other), { status: 8, stderr: /--jobs/ });
});

for (const state of [0, 3]) {
  t.test(`a volume in state ${state} is checked before it is written`, async (t) => {
    const image = populated(t, VOLUMES.ext2);
    const editor = new Editor(image);
    editor.run('ssv free_blocks_count 1', `ssv state ${state}`);
    openVolume(image).close();
    t.equal(stateOf(image), 'clean', 'a sound one is marked as clean');
    assertClean(t, image);

    editor.run('freei one', `ssv state ${state}`);
    const before = fs.readFileSync(image);
    t.throws(() => openVolume(image), { code: 'EUCLEAN', message: /inode bitmap.*inodefs check --repair/ });
    openVolume(image, { readOnly: true }).close();
    t.ok(before.equals(fs.readFileSync(image)), 'a damaged one can only be read');
    t.equal(tryInodefs('check', '--repair', image).status, 1);
    t.equal(stateOf(image), 'clean');
    assertClean(t, image);
  });
}

t.test('the error that a journal records leads to a check, which clears it', async (t) => {
  const image = populated(t, VOLUMES.ext3);
  const editor = new Editor(image);
  editor.write(editor.start('<8>') + 0x23, [5]);
  editor.run('feature needs_recovery');
  openVolume(image).close();
  t.equal(stateOf(image), 'clean');
  t.notMatch(run('dumpe2fs', ['-h', image]), /Journal errno/);
  assertClean(t, image);
});
