import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertRefused, INODEFS, inodefs, tryInodefs } from '../support/commands.js';
import { makeDisk, MIB } from '../support/disks.js';
import { assertClean, attempt, run, scratch } from '../support/images.js';

t.test('the default is a sparse ext4 image with a journal', async (t) => {
  const image = path.join(scratch(t), 'image');
  t.match(inodefs('mkfs', image, '1.5G'), /ext4, 1\.5 GiB/);
  t.equal(fs.statSync(image).size, 1.5 * 2 ** 30);
  t.ok(fs.statSync(image).blocks * 512 < 2 ** 24, 'sparse');
  t.match(run('dumpe2fs', ['-h', image]), /has_journal.*extent/);
  assertClean(t, image);
});

t.test('every option reaches the superblock', async (t) => {
  const image = path.join(scratch(t), 'image');
  inodefs('mkfs', image, '8m', '--type', 'ext2', '--block-size', 2048, '--inodes', 4096, '--label', 'root');
  const header = run('dumpe2fs', ['-h', image]);
  t.match(header, /volume name: +root$/m);
  t.match(header, /Block size: +2048$/m);
  t.match(header, /Inode count: +4096$/m);
  t.notMatch(header, /has_journal/);
  assertClean(t, image);
});

t.test('data is overwritten only with --force', async (t) => {
  const image = path.join(scratch(t), 'image');
  fs.writeFileSync(image, 'precious');
  assertRefused(t, tryInodefs('mkfs', image, '16M'), /--force/);
  t.equal(fs.readFileSync(image, 'utf8'), 'precious');
  inodefs('mkfs', image, '16M', '--force');
  assertClean(t, image);
});

t.test('bad arguments are refused and leave no file', async (t) => {
  const image = path.join(scratch(t), 'image');
  for (const [args, pattern] of [
    [[], /size/i],
    [['lots'], /lots/],
    [['1k'], /small/],
    [['16M', '--type', 'xfs'], /ext2, ext3, ext4/],
    [['16M', '--block-size', '512'], /block size/i],
    [['16M', '--inodes', 'many'], /whole number/],
    [['16M', '--label', 'x'.repeat(17)], /label/],
  ]) {
    assertRefused(t, tryInodefs('mkfs', image, ...args), pattern);
    t.notOk(fs.existsSync(image));
  }
});

t.test('control characters in a path do not reach the terminal', async (t) => {
  const image = path.join(scratch(t), 'a\x1b[2Jb');
  t.match(inodefs('mkfs', image, '16M'), 'a\\x1b[2Jb');
  assertClean(t, image);
});

t.test('--partition and -o offset= choose what is formatted', async (t) => {
  const image = makeDisk(t, ['1M,8M', '9M,16M']);
  t.match(inodefs('mkfs', image, '--partition', 1), /ext4, 8 MiB/);
  t.match(inodefs('mkfs', image, '-o', 'offset=9M'), /ext4, 16 MiB/);
  for (const offset of [MIB, 9 * MIB]) assertClean(t, `${image}?offset=${offset}`);
  assertRefused(t, tryInodefs('mkfs', image, '--partition', 3), /no partition 3/);
  assertRefused(t, tryInodefs('mkfs', image, '-o', 'ro'), /offset=BYTES/);
});

t.test('with SOURCE_DATE_EPOCH, the same arguments give the same bytes', async (t) => {
  const image = path.join(scratch(t), 'image');
  const build = (epoch, ...args) => {
    run('env', [
      '-u',
      'NODE_OPTIONS',
      `SOURCE_DATE_EPOCH=${epoch}`,
      INODEFS,
      'mkfs',
      image,
      '4M',
      '--force',
      ...args,
    ]);
    return fs.readFileSync(image);
  };
  const first = build(1e9);
  t.notOk(build('').equals(first));
  t.ok(build(1e9).equals(first));
  t.match(run('dumpe2fs', ['-h', image]), /created: .* 2001$/m);
  const uuid = '01234567-89ab-4def-8123-456789abcdef';
  build(0, '--uuid', uuid);
  t.match(run('dumpe2fs', ['-h', image]), uuid);
  assertClean(t, image);
  t.throws(() => build('yesterday'), /SOURCE_DATE_EPOCH must be/);
});

t.test('a size that the host refuses leaves no new file, and spares an old one', async (t) => {
  const image = path.join(scratch(t), 'image');
  const limited = () =>
    attempt('env', [
      '-u',
      'NODE_OPTIONS',
      'prlimit',
      `--fsize=${MIB}`,
      INODEFS,
      'mkfs',
      image,
      '16M',
      '--force',
    ]);
  assertRefused(t, limited(), /file too large/);
  t.notOk(fs.existsSync(image));
  fs.writeFileSync(image, 'precious');
  assertRefused(t, limited(), /file too large/);
  t.equal(fs.readFileSync(image, 'utf8'), 'precious');
});
