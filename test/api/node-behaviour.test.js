// One suite, run against Node's own calls and against volumes. Node's run shows that it asks the right things.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { outcome, SUBJECTS } from './subjects.js';

const { deepEqual: same, equal, ok } = assert;
const BIG = randomBytes(3 * 2 ** 20 + 17);
const permissions = async (fs, path) => (await fs.lstat(path)).mode & 0o7777;

const BEHAVIOURS = {
  async 'writeFile takes text, views and iterables, and replaces the contents'(fs, at) {
    const cases = [
      [BIG, undefined, BIG],
      ['héllo', undefined, Buffer.from('héllo')],
      ['00ff', 'hex', Buffer.of(0, 255)],
      [new DataView(Uint8Array.of(1, 2, 3, 4).buffer, 1, 2), undefined, Buffer.of(2, 3)],
      [['a', Buffer.from('b')], { flush: true }, Buffer.from('ab')],
      [Readable.from(['c', 'd']), undefined, Buffer.from('cd')],
      ['', null, Buffer.alloc(0)],
    ];
    for (const [data, options, expected] of cases) {
      await fs.writeFile(at('f'), data, options);
      same(await fs.readFile(at('f')), expected);
    }
  },
  async 'appendFile creates, then adds, even from many callers at once'(fs, at) {
    await Promise.all(Array.from({ length: 20 }, () => fs.appendFile(at('f'), 'ab')));
    equal(await fs.readFile(pathToFileURL(at('f')), 'utf8'), 'ab'.repeat(20));
  },
  async 'modes pass through the umask on creation only'(fs, at) {
    await fs.writeFile(at('f'), '', { mode: 0o777 });
    await fs.writeFile(at('f'), '', { mode: 0o600 });
    await fs.mkdir(at('d'), '770');
    same([await permissions(fs, at('f')), await permissions(fs, at('d'))], [0o755, 0o750]);
    await fs.chmod(at('f'), 0o6777);
    equal(await permissions(fs, at('f')), 0o6777);
  },
  async 'chown takes -1, clears set-ID bits, and lchown stops at a symlink'(fs, at) {
    await fs.writeFile(at('f'), '', { mode: 0o6755 });
    await fs.symlink('f', at('l'));
    await fs.chown(at('l'), 70_000, 80_000);
    await fs.chown(at('l'), -1, 5);
    await fs.lchown(at('l'), 1, 2);
    const [file, link] = [await fs.stat(at('l')), await fs.lstat(at('l'))];
    same([file.uid, file.gid, file.mode, link.uid, link.gid], [70_000, 5, 0o100755, 1, 2]);
  },
  async 'times are set from dates and seconds, and read as numbers or bigints'(fs, at) {
    await fs.writeFile(at('f'), 'abc');
    await fs.symlink('f', at('l'));
    await fs.utimes(at('l'), new Date(1_000_000_250), '1700000000.5');
    await fs.lutimes(at('l'), 1, 2);
    const [plain, wide] = [await fs.stat(at('f')), await fs.stat(at('f'), { bigint: true })];
    same([plain.atime, plain.mtimeMs, plain.size], [new Date(1_000_000_250), 1_700_000_000_500, 3]);
    same([wide.mtimeNs, wide.mtimeMs, wide.size], [1_700_000_000_500_000_000n, 1_700_000_000_500n, 3n]);
    ok(wide.isFile() && !wide.isDirectory());
    equal((await fs.lstat(at('l'))).mtimeMs, 2000);
  },
  async 'a handle keeps a position, which explicit positions leave alone'(fs, at) {
    const file = await fs.open(at('f'), 'w+');
    equal((await file.write('abcdef')).bytesWritten, 6);
    await file.write(Buffer.from('_XY_'), 1, 2, 1);
    await file.write(Buffer.from('_gh'), { offset: 1 });
    await file.writev([Buffer.from('i'), Buffer.from('j')]);
    await file.write('21', 11, 'hex');
    const { bytesRead, buffer } = await file.read({ position: 0 });
    equal(buffer.toString('utf8', 0, bytesRead), 'aXYdefghij\0!');
    const parts = [Buffer.alloc(2), Buffer.alloc(3)];
    equal((await file.readv(parts, 2)).bytesRead, 5);
    same(parts.map(String), ['Yd', 'efg']);
    equal(await file.readFile('utf8'), '\0!');
    equal((await file.read(Buffer.alloc(4), 0, 4, null)).bytesRead, 0);
    await file.truncate(2);
    await file.chmod(0o600);
    await file.utimes(5, 6);
    await file.datasync();
    const { size, mode, mtimeMs } = await file.stat();
    same([size, mode, mtimeMs], [2, 0o100600, 6000]);
    await file.close();
    await file.close();
    equal(await outcome(file.stat()), 'EBADF');
  },
  async 'a handle does only what it was opened for'(fs, at) {
    await fs.writeFile(at('f'), 'abc');
    const [reader, appender] = [await fs.open(at('f')), await fs.open(at('f'), 'a')];
    const refusals = [reader.write('x'), reader.truncate(), appender.read()];
    same(await Promise.all(refusals.map(outcome)), ['EBADF', 'EINVAL', 'EBADF']);
    await appender.write('d', 0);
    equal(await fs.readFile(reader, 'utf8'), 'abcd');
    await reader[Symbol.asyncDispose]();
    await appender.close();
  },
  async 'an open file outlives its name'(fs, at) {
    const file = await fs.open(at('f'), 'w+');
    await fs.unlink(at('f'));
    await fs.writeFile(at('other'), 'other');
    await file.write('kept', 0);
    same([await file.readFile('utf8'), (await file.stat()).nlink], ['kept', 0]);
    await file.close();
  },
  async 'streams copy, take ranges, append, and report a missing file'(fs, at) {
    await pipeline(Readable.from([BIG]), fs.createWriteStream(at('a'), { flush: true }));
    await pipeline(fs.createReadStream(at('a')), fs.createWriteStream(at('b')));
    await fs.writeFile(at('c'), fs.createReadStream(at('b')));
    ok(BIG.equals(await fs.readFile(at('c'))));
    same(await buffer(fs.createReadStream(at('c'), { start: 5, end: 70_000 })), BIG.subarray(5, 70_001));
    await pipeline(['a', 'b', 'c'], fs.createWriteStream(at('t')));
    await pipeline(['d', 'e'], fs.createWriteStream(at('t'), { flags: 'a' }));
    await pipeline(['X'], (await fs.open(at('t'), 'r+')).createWriteStream({ start: 1 }));
    const file = await fs.open(at('t'));
    equal(await text(file.createReadStream()), 'aXcde');
    equal(await outcome(text(fs.createReadStream(at('missing')))), 'ENOENT');
    await file.close();
  },
  async 'streams apply back-pressure'(fs, at) {
    const writer = fs.createWriteStream(at('f'));
    equal(writer.write(BIG), false);
    await once(writer, 'drain');
    await once(writer.end(), 'close');
    const reader = fs.createReadStream(at('f'), { highWaterMark: 1000 });
    await once(reader, 'readable');
    for (let turn = 0; turn < 20; turn++) await fs.stat(at('f'));
    equal(reader.bytesRead, 1000);
    await once(reader.destroy(), 'close');
  },
  async 'readdir sorts, recurses, and gives types or bytes'(fs, at) {
    await fs.mkdir(at('d/e'), { recursive: true });
    await fs.writeFile(at('d/e/f'), '');
    await fs.symlink('missing', at('B'));
    same(await fs.readdir(at('.')), ['B', 'd']);
    same((await fs.readdir(at('.'), { recursive: true })).sort(), ['B', 'd', 'd/e', 'd/e/f']);
    const [link, directory] = await fs.readdir(at('.'), { withFileTypes: true });
    ok(link.isSymbolicLink() && directory.isDirectory());
    const entries = await fs.readdir(at('d'), { withFileTypes: true, recursive: true });
    same(
      entries.map((entry) => [entry.parentPath, entry.name, entry.isFile()]),
      [
        [at('d'), 'e', false],
        [at('d/e'), 'f', true],
      ],
    );
    await fs.writeFile(Buffer.concat([Buffer.from(at('d/')), Buffer.of(0xff)]), '');
    same(await fs.readdir(at('d'), 'buffer'), [Buffer.from('e'), Buffer.of(0xff)]);
  },
  async 'opendir gives each name once while names are being removed'(fs, at) {
    const names = Array.from({ length: 600 }, (_, index) => `name-${index}`).sort();
    for (const name of names) await fs.symlink('x', at(name));
    const [directory, seen] = [await fs.opendir(at('.')), []];
    for await (const { name } of directory) {
      seen.push(name);
      await fs.unlink(at(name));
    }
    same(seen.sort(), names);
    equal(await outcome(directory.close()), 'ERR_DIR_CLOSED');
  },
  async 'mkdir recursive returns the first new directory, and mkdtemp a private one'(fs, at) {
    equal(await fs.mkdir(at('a/b//c/'), { recursive: true }), at('a'));
    equal(await fs.mkdir(at('a/b'), { recursive: true }), undefined);
    const made = await fs.mkdtemp(at('a/t-'));
    assert.match(made, /\/a\/t-\w{6}$/);
    equal(await permissions(fs, made), 0o700);
  },
  async 'rm removes a tree but not what its symlinks point to'(fs, at) {
    await fs.mkdir(at('tree/a/b'), { recursive: true });
    await fs.mkdir(at('kept/inner'), { recursive: true });
    await fs.symlink(at('kept'), at('tree/a/link'));
    await fs.rm(at('tree'), { recursive: true });
    await fs.rm(at('tree/gone'), { force: true });
    same(await fs.readdir(at('.'), { recursive: true }), ['kept', 'kept/inner']);
  },
  async 'links share an inode, and rename replaces'(fs, at) {
    await fs.writeFile(at('a'), 'a');
    await fs.writeFile(at('c'), 'c');
    await fs.link(at('a'), at('b'));
    await fs.rename(at('b'), at('c'));
    const [first, second] = [await fs.stat(at('a')), await fs.stat(at('c'))];
    same([first.ino, first.nlink, await fs.readdir(at('.'))], [second.ino, 2, ['a', 'c']]);
  },
  async 'symlinks resolve before "..", to a depth of 40, and create their targets'(fs, at) {
    await fs.mkdir(at('a/b'), { recursive: true });
    await fs.symlink('a/b', at('0'));
    for (let index = 1; index <= 40; index++) await fs.symlink(`${index - 1}`, at(`${index}`));
    equal(await fs.realpath(at('39/..')), at('a'));
    equal(await outcome(fs.stat(at('40'))), 'ELOOP');
    ok((await fs.lstat(at('0/'))).isDirectory());
    await fs.symlink('../new', at('a/b/dangling'));
    await fs.writeFile(at('0/dangling'), 'made');
    same([await fs.realpath(at('0/dangling')), await fs.readlink(at('0/dangling'))], [at('a/new'), '../new']);
  },
  async 'copyFile copies contents and mode, and spares a file copied onto itself'(fs, at) {
    await fs.writeFile(at('a'), BIG);
    await fs.truncate(at('a'), BIG.length + 5000);
    await fs.chmod(at('a'), 0o666);
    await fs.copyFile(at('a'), at('a'));
    await fs.copyFile(at('a'), at('b'), constants.COPYFILE_EXCL);
    ok(Buffer.concat([BIG, Buffer.alloc(5000)]).equals(await fs.readFile(at('b'))));
    equal(await permissions(fs, at('b')), 0o666);
  },
  async 'a file may be larger than 4 GiB, but not for readFile'(fs, at) {
    const file = await fs.open(at('f'), 'w+');
    await file.write('end', 2 ** 32);
    equal((await file.read(Buffer.alloc(3), 0, 3, 2 ** 32)).buffer.toString(), 'end');
    await file.close();
    equal(await outcome(fs.readFile(at('f'))), 'ERR_FS_FILE_TOO_LARGE');
  },
  async 'statfs gives totals'(fs, at) {
    const { bsize, blocks, bfree, bavail } = await fs.statfs(at('.'), { bigint: true });
    ok(bsize >= 1024n && blocks >= bfree && bfree >= bavail && bavail > 0n);
  },
  async 'an error names its call and its paths'(fs, at) {
    const [path, dest] = [at('a'), at('b')];
    const message = `ENOENT: no such file or directory, rename '${path}' -> '${dest}'`;
    await assert.rejects(fs.rename(path, dest), {
      message,
      errno: -2,
      code: 'ENOENT',
      syscall: 'rename',
      path,
      dest,
    });
  },
};

for (const [subject, make] of Object.entries(SUBJECTS)) {
  await t.test(subject, async (t) => {
    const { fs, root, finish } = await make(t);
    for (const [behaviour, check] of Object.entries(BEHAVIOURS)) {
      const directory = await fs.mkdtemp(`${root}/`);
      await t.resolves(
        check(fs, (name) => `${directory}/${name}`),
        behaviour,
      );
      await fs.rm(directory, { recursive: true });
    }
    await finish();
  });
}
