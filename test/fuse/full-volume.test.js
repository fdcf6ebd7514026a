// Running out of blocks or inodes is an ordinary error that leaves a sound, usable image.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertClean, mke2fs, run, scratch } from '../support/images.js';
import { TRANSPORTS, df, errorCode, mount } from '../support/mounts.js';

const GEOMETRIES = [
  { type: 'ext2', blockSize: 1024 },
  { type: 'ext4', blockSize: 4096 },
];
const content = randomBytes(20 << 20);

for (const transport of TRANSPORTS) {
  for (const geometry of GEOMETRIES) {
    const make = (t) => mke2fs(t, { ...geometry, size: '16M', args: ['-N', 64, '-E', 'root_owner'] });

    await t.test(`${transport}, ${geometry.type}: out of blocks until a file is deleted`, async (t) => {
      const image = make(t);
      const first = await mount(t, image, transport);
      const { available } = df(first.directory);
      const fill = ({ directory }, name) =>
        errorCode(() => fs.writeFileSync(path.join(directory, name), content));
      t.equal(fill(first, 'filler'), 'ENOSPC');
      t.equal(df(first.directory).available, 0, 'df shows no room');
      await first.unmount();
      assertClean(t, image, 'the full image is clean');

      const second = await mount(t, image, transport);
      const at = (name) => path.join(second.directory, name);
      const kept = fs.readFileSync(at('filler'));
      t.ok(kept.length > available * 0.98, 'the file took the room that df promised');
      t.ok(kept.equals(content.subarray(0, kept.length)), 'what fitted is intact');
      t.equal(fill(second, 'more'), 'ENOSPC', 'still full after a remount');
      fs.unlinkSync(at('filler'));
      const half = content.subarray(0, kept.length / 2);
      fs.writeFileSync(at('after'), half);
      t.ok(fs.readFileSync(at('after')).equals(half), 'the freed blocks take a new file');
      await second.unmount();
      assertClean(t, image);
    });

    await t.test(`${transport}, ${geometry.type}: out of inodes until a file is deleted`, async (t) => {
      const image = make(t);
      const first = await mount(t, image, transport);
      const { freeInodes } = df(first.directory);
      for (let index = 0; index < freeInodes; index++)
        fs.writeFileSync(path.join(first.directory, `${index}`), '');
      const extra = path.join(first.directory, 'extra');
      const attempts = [
        () => fs.writeFileSync(extra, ''),
        () => fs.mkdirSync(extra),
        () => fs.symlinkSync('0', extra),
      ];
      t.same(attempts.map(errorCode), ['ENOSPC', 'ENOSPC', 'ENOSPC']);
      t.equal(df(first.directory).freeInodes, 0, 'df -i shows none free');
      t.equal(
        errorCode(() => fs.linkSync(path.join(first.directory, '1'), extra)),
        undefined,
        'a hard link needs none',
      );
      await first.unmount();
      assertClean(t, image, 'the full image is clean');

      const second = await mount(t, image, transport);
      const at = (name) => path.join(second.directory, name);
      fs.unlinkSync(at('0'));
      fs.writeFileSync(at('after'), 'fits');
      t.equal(fs.readFileSync(at('after'), 'utf8'), 'fits', 'the freed inode takes a new file');
      await second.unmount();
      assertClean(t, image);
    });
  }
}

await t.test('a full volume lets holes be punched, and inline files be changed in place', async (t) => {
  const source = scratch(t);
  fs.writeFileSync(path.join(source, 'inline'), 'hello, world');
  const image = mke2fs(t, { size: '16M', features: 'inline_data', args: ['-E', 'root_owner', '-d', source] });
  const { directory, unmount } = await mount(t, image, 'kernel');
  const at = (name) => path.join(directory, name);
  const expected = Buffer.from(content.subarray(0, 1 << 20));
  fs.writeFileSync(at('file'), expected);
  const fill = () => errorCode(() => fs.appendFileSync(at('filler'), content));
  for (let start = 65_536; start < 7 * 65_536; start += 65_536) {
    t.equal(fill(), 'ENOSPC');
    run('fallocate', ['-p', '-o', start, '-l', 8192, at('file')]);
    expected.fill(0, start, start + 8192);
  }
  t.ok(fs.readFileSync(at('file')).equals(expected));

  fill();
  const append = (text) => errorCode(() => fs.appendFileSync(at('inline'), text));
  t.same([append('!'), append('x'.repeat(500))], [undefined, 'ENOSPC']);
  fs.truncateSync(at('inline'), 5);
  t.equal(fs.readFileSync(at('inline'), 'utf8'), 'hello');
  await unmount();
  assertClean(t, image);
});
