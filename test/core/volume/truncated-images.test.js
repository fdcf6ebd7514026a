// An image that ends before its filesystem does gives up all that it still holds, and is never written.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { create, symlink } from '../../../dist/core/directories/namespace.js';
import { setXattr } from '../../../dist/core/attributes/xattrs.js';
import { writeFile } from '../../../dist/core/files/file.js';
import { Volume } from '../../../dist/core/volume/volume.js';
import { MemoryDevice } from '../../../dist/device/memory-device.js';
import { checkDevice } from '../../../dist/tools/check/check.js';
import { exportTar } from '../../../dist/tools/export/export.js';
import { INODEFS, tryInodefs } from '../../support/commands.js';
import { makeDisk, MIB } from '../../support/disks.js';
import { attempt, debugfs, mke2fs, run, scratch } from '../../support/images.js';
import { errorCode, mount } from '../../support/mounts.js';
import { contents, fileHash, newFile, populate, ROOT, withVolume } from '../../support/used-volumes.js';

const name = (text) => Buffer.from(text);
const END = 2 * MIB + 700;
const LONG = Buffer.alloc(2 * MIB, 'long file ');
const names = (from, to) =>
  Array.from({ length: to - from }, (_, index) => `${from + index}`.padEnd(200, '-'));

/** The cut runs through /long, through /wide, and through the inode tables. Returns what is left of /long. */
function truncated(t) {
  const features = '^has_journal,^flex_bg,^resize_inode,^dir_index';
  const image = mke2fs(t, { blockSize: 1024, size: '8M', features, args: ['-g', 2048, '-N', 128] });
  withVolume(image, (volume) => {
    volume.blocks.lowestFirst = true;
    const wide = create(volume, ROOT, name('wide'), 0o40755).number;
    const [early, noted, long] = ['early', 'noted', 'long'].map((text) => newFile(volume, ROOT, text));
    for (const file of [early, noted]) writeFile(volume, file, name('kept'), 0);
    for (const text of names(0, 4)) newFile(volume, wide, text);
    writeFile(volume, long, LONG, 0);
    setXattr(volume, noted, name('user.note'), Buffer.alloc(500));
    symlink(volume, ROOT, name('link'), Buffer.alloc(200, 'x'));
    create(volume, ROOT, name('gone'), 0o40755);
    for (const text of names(4, 40)) newFile(volume, wide, text);
    newFile(volume, ROOT, 'late');
  });
  const [, last] = /\(0-(\d+)\)/.exec(debugfs(image, 'stat long'));
  fs.truncateSync(image, END);
  return { image, kept: Number(last) * 1024 + 512 };
}

const { image, kept } = truncated(t);
const before = fileHash(image);

function assertRescued(t, directory, { status, stderr }) {
  t.equal(status, 1);
  for (const lost of ['long', 'link', 'gone', 'wide', 'late'])
    t.match(stderr, new RegExp(`${lost}.*past the end`));
  t.same(fs.readdirSync(directory).sort(), ['early', 'gone', 'long', 'lost+found', 'noted', 'wide']);
  t.same(fs.readdirSync(path.join(directory, 'wide')).sort(), names(0, 4));
  for (const file of ['early', 'noted']) t.equal(fs.readFileSync(path.join(directory, file), 'utf8'), 'kept');
  const expected = Buffer.concat([LONG.subarray(0, kept)], LONG.length);
  t.ok(fs.readFileSync(path.join(directory, 'long')).equals(expected), 'what is lost is a hole');
}

t.test('a mount is read-only, and outlasts the reads that fail', async (t) => {
  const { directory, unmount, messages } = await mount(t, image);
  const at = (file) => path.join(directory, file);
  t.equal(
    errorCode(() => fs.readFileSync(at('long'))),
    'EIO',
  );
  t.equal(
    errorCode(() => fs.statSync(at('late'))),
    'EIO',
  );
  t.equal(
    errorCode(() => fs.mkdirSync(at('new'))),
    'EROFS',
  );
  t.equal(fs.readdirSync(directory).length, 8);
  t.match(attempt('ls', [at('wide')]), { stdout: `${names(0, 4).join('\n')}\n`, stderr: /Input\/output/ });
  t.equal(run('head', ['-c', MIB, at('long')]), LONG.toString('latin1', 0, MIB));
  t.equal(fs.readFileSync(at('early'), 'utf8'), 'kept');
  await unmount();
  t.match(messages(), /is truncated: it holds \d+ of 8388608 bytes, so it is read-only/);
});

t.test('export saves what is left, and fails', async (t) => {
  const directory = scratch(t);
  const { status, stdout, stderr } = attempt(INODEFS, ['export', image], { encoding: 'buffer' });
  run('tar', ['-x', '-C', directory], { input: stdout });
  assertRescued(t, directory, { status, stderr: String(stderr) });
  t.match(String(stderr), /noted.*attributes/);
});

t.test('outcp -r saves what is left, and fails', async (t) => {
  const directory = scratch(t);
  assertRescued(t, directory, tryInodefs('outcp', image, '-r', '/', directory));
});

t.test('tree lists what is left, and fails', async (t) => {
  t.match(tryInodefs('tree', image), {
    status: 1,
    stdout: /early[^]*link[^]*3---/,
    stderr: /listed without/,
  });
});

t.test('check names what is lost, and nothing changes the image', async (t) => {
  const { status, stdout } = tryInodefs('check', '--json', image);
  t.equal(status, 4);
  const paths = JSON.parse(stdout).findings.map((finding) => finding.path ?? finding.problem);
  t.match(paths.shift(), /is truncated/);
  t.same(paths.sort(), ['/gone', '/late', '/link', '/long', '/noted', '/wide']);
  t.match(tryInodefs('check', '--repair', image), { status: 8, stderr: /cannot be repaired/ });
  t.match(tryInodefs('resize', image, '16M'), { status: 1, stderr: /truncated/ });
  t.equal(fileHash(image), before);
});

t.test('a partition that the file cuts short opens read-only', async (t) => {
  const disk = makeDisk(t, ['label: dos', '1MiB,8MiB'], { one: [1, 8] });
  fs.truncateSync(disk, 5 * MIB);
  const warnings = [];
  t.ok(withVolume(disk, ({ readOnly }) => readOnly, { warn: (message) => warnings.push(message) }));
  t.match(warnings, [/partition 1 of .* is truncated/]);
});

for (const [kind, options] of Object.entries({
  'descriptors all over it': { features: 'meta_bg,^resize_inode,^flex_bg', args: ['-g', 256, '-N', 256] },
  'indirect blocks': { type: 'ext3', args: ['-g', 2048, '-N', 256] },
})) {
  t.test(`${kind}: wherever a crashed image is cut, export and check reach their end`, async (t) => {
    const source = populate(mke2fs(t, { blockSize: 1024, size: '8M', ...options }));
    const bytes = withVolume(source, (volume) => {
      newFile(volume, ROOT, 'journaled');
      volume.sync();
      return fs.readFileSync(source);
    });
    const warnings = [];
    const warn = (message) => warnings.push(message);
    const open = (size) => Volume.open(new MemoryDevice(bytes.subarray(0, size)), { warn });
    for (const size of [2048, 3000]) t.throws(() => open(size), /not even its root/);
    for (let size = 300_001; size < bytes.length; size += 799_871) {
      const volume = open(size);
      const tar = Buffer.concat(Array.from(exportTar(volume, name('/'), warn), (part) => Buffer.from(part)));
      run('tar', ['-t'], { input: tar });
      t.equal(checkDevice(new MemoryDevice(bytes.subarray(0, size))).status, 'damaged');
    }
    t.match(warnings.join('\n'), /the journal of .* lies past its end/);
    t.equal(contents(bytes.subarray(0, -1)), contents(source), 'a journal that is left is replayed');
  });
}
