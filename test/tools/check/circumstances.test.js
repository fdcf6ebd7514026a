// Checks and repairs after a crash, on a full volume, on several threads, and cut short.
import fs from 'node:fs';
import t from 'tap';
import { writeFile } from '../../../dist/core/files/file.js';
import { create, lookup, unlink } from '../../../dist/core/directories/namespace.js';
import { FILE_TYPE, ROOT_INODE } from '../../../dist/layout/inodes/inode.js';
import { checkDevice } from '../../../dist/tools/check/check.js';
import { openVolume } from '../../../dist/open-volume.js';
import { assertClean, debugfs, mke2fs } from '../../support/images.js';
import { RecordingDevice } from '../../support/recording-device.js';
import { check, Editor, populated, readTree, VOLUMES } from './fixtures.js';

const makeFile = (volume, name, parent = ROOT_INODE) =>
  create(volume, parent, Buffer.from(name), FILE_TYPE.file | 0o644);

t.test('a journal to replay and orphans to finish are not damage', async (t) => {
  const image = populated(t, VOLUMES.ext4);
  const volume = openVolume(image);
  volume.orphans.retain(lookup(volume, ROOT_INODE, Buffer.from('large')).number);
  unlink(volume, ROOT_INODE, Buffer.from('large'));
  makeFile(volume, 'logged');
  volume.sync();
  volume.device.close();
  const crashed = fs.readFileSync(image);
  t.match(check(image), { status: 'clean', notes: [/journal/, /1 orphan/] });
  t.ok(crashed.equals(fs.readFileSync(image)), 'the check writes nothing');

  for (const [status, superblock] of [
    ['clean', crashed.subarray(1024, 2048)],
    ['repaired', Buffer.alloc(1024)],
  ]) {
    fs.writeFileSync(image, crashed);
    new Editor(image).write(1024, superblock);
    t.equal(check(image, { repair: true }).status, status);
    assertClean(t, image);
    const tree = readTree(image);
    t.same(['logged' in tree, 'large' in tree], [true, false], 'the repair replays the journal');
  }
});

t.test('on a full volume, directories are rebuilt in place, and shared blocks are left shared', async (t) => {
  const image = populated(t, VOLUMES.ext4);
  const volume = openVolume(image);
  const { number } = makeFile(volume, 'filler');
  t.throws(
    () => {
      for (let at = 0; ; at += 1024) writeFile(volume, number, Buffer.alloc(1024, 1), at);
    },
    { code: 'ENOSPC' },
  );
  volume.close();
  const editor = new Editor(image);
  const tree = readTree(image);
  editor.write(editor.start('a') + 900, 'x');
  t.equal(check(image, { repair: true }).status, 'repaired');
  assertClean(t, image);
  t.same(readTree(image), tree);

  editor.run('copy_inode large empty');
  const { status, findings } = check(image, { repair: true });
  t.equal(status, 'damaged');
  t.match(
    findings.filter(({ repaired }) => !repaired),
    [{ kind: 'shared blocks' }, { problem: /too few free blocks/ }],
  );
  t.same(readTree(image), { ...tree, empty: tree.large });
  editor.run('rm filler');
  t.equal(check(image, { repair: true }).status, 'repaired');
  assertClean(t, image);
});

t.test('an index of two levels is rebuilt', async (t) => {
  const image = mke2fs(t, { blockSize: 1024, size: '8M' });
  const volume = openVolume(image);
  const directory = create(volume, ROOT_INODE, Buffer.from('wide'), FILE_TYPE.directory | 0o755).number;
  for (let index = 0; index < 600; index++) makeFile(volume, `${index}`.padEnd(250, '-'), directory);
  volume.close();
  new Editor(image).run('zap_block -f wide 0');
  const { findings } = check(image, { repair: true });
  t.same(
    findings.filter(({ kind }) => kind !== 'allocation').map(({ path }) => path),
    ['/wide'],
    'no name is lost',
  );
  assertClean(t, image);
  t.match(debugfs(image, 'htree wide'), /Indirect levels: 1/);
});

t.test('a helper thread finds what one thread does', async (t) => {
  const image = populated(t, {
    type: 'ext2',
    blockSize: 4096,
    size: '600M',
    args: ['-I', 128, '-N', 110_000],
  });
  new Editor(image).run('copy_inode large <100000>', 'copy_inode a <70000>', 'sif <50000> dtime @5');
  // This thread dawdles through the first scan, for as long as it has done every piece itself.
  const reports = [];
  const progress = (done, total) => {
    reports.push({ done, total });
    if (done === reports.length) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  };
  const { findings } = check(image, { jobs: 2, progress });
  const firstScan = reports.slice(0, reports[0].total);
  t.ok(
    firstScan.some(({ done }, index) => done !== index + 1),
    'the scan was shared',
  );
  t.same(findings, check(image, { jobs: 1 }).findings);
  for (const inode of [100_000, 70_000, 50_000]) t.ok(findings.some((finding) => finding.inode === inode));
});

t.test('a repair that a power cut ends can be run again, and loses nothing', async (t) => {
  const image = populated(t, VOLUMES.ext4);
  const editor = new Editor(image);
  editor.write(editor.start('many') + 0x1c, [9]);
  editor.run(
    `sif two block[5] ${editor.block('large')}`,
    'unlink other',
    'rmdir lost+found',
    'zap_block -f <8> 0',
    'zap_block 2',
  );
  const device = new RecordingDevice(fs.readFileSync(image));
  t.equal(checkDevice(device, { repair: true }).status, 'repaired');
  check(image, { repair: true });
  const contents = () => Object.values(readTree(image)).sort();
  const expected = contents();
  let states = 0;
  for (const state of device.crashStates(20)) {
    fs.writeFileSync(image, state.bytes);
    t.not(check(image, { repair: true }).status, 'damaged');
    assertClean(t, image);
    t.same(contents(), expected);
    states++;
  }
  t.ok(states >= 20);
});
