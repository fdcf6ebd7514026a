import fs from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import zlib from 'node:zlib';
import t from 'tap';
import { MemoryDevice } from '../../../dist/device/memory-device.js';
import { buildDevice, buildImage } from '../../../dist/tools/populate/build.js';
import { shell } from '../../support/commands.js';
import { assertClean, debugfs, GEOMETRIES, run, scratch } from '../../support/images.js';
import { craftTar, describeTree, inKernel, sampleTree, writeFiles } from '../../support/trees.js';
import { build, directory, hardLink, inside, symlink, tar } from './support.js';

const samples = [0, 1, 2].map((level) => sampleTree(t, level));
const descriptions = samples.map(describeTree);

const XATTRS = ['--format=pax', '--xattrs', '--xattrs-include=*', '--sparse'];

for (const [name, level, options] of [
  ['ustar', 0, ['--format=ustar']],
  ['GNU', 1, ['--format=gnu', '--sparse']],
  ['pax with sparse format 0.0', 2, [...XATTRS, '--sparse-version=0.0']],
  ['pax with sparse format 0.1', 2, [...XATTRS, '--sparse-version=0.1']],
  ['pax with sparse format 1.0', 2, XATTRS],
  ['pax with ACLs as text', 2, [...XATTRS, '--acls', '--xattrs-exclude=system.*']],
]) {
  t.test(`the kernel finds all that a tar held: ${name}`, async (t) => {
    const { image, size } = await build(t, tar(t, samples[level], ...options));
    t.strictSame(inKernel(t, image, describeTree), descriptions[level]);
    t.ok(size <= 10 * 2 ** 20, 'holes take no room');
  });
}

for (const { name, type, blockSize } of GEOMETRIES) {
  t.test(`the kernel finds all that a directory held: ${name}`, async (t) => {
    const level = blockSize === 1024 ? 0 : 2; // Long targets and attributes need large blocks.
    const { image } = await build(t, samples[level], { type, blockSize });
    t.strictSame(inKernel(t, image, describeTree), descriptions[level]);
    t.equal(/has_journal/.test(run('dumpe2fs', ['-h', image])), type !== 'ext2');
  });
}

t.test('a gzip stream may arrive in pieces of any size, and the image may be in memory', async (t) => {
  const bytes = zlib.gzipSync(fs.readFileSync(tar(t, samples[0])));
  const pieces = [bytes.subarray(0, 1), new Uint8Array(bytes.subarray(1, 700)), bytes.subarray(700)];
  const device = new MemoryDevice(Buffer.alloc(0));
  await buildDevice(device, { from: Readable.from(pieces) });
  const image = path.join(scratch(t), 'image');
  fs.writeFileSync(image, device.bytes);
  assertClean(t, image);
  t.strictSame(inKernel(t, image, describeTree), descriptions[0]);
});

t.test('members may be out of order, repeated or without parents', async (t) => {
  const archive = craftTar(t, [
    ['early', hardLink('later')],
    ['later', hardLink('a/b/file')],
    ['a/b/file', 'first'],
    ['a', directory({ mode: 0o700, uid: 5, mtime: 1000, records: { atime: '77.5' } })],
    ['a/after', 'x'],
    ['twice', 'old'],
    ['kept', hardLink('twice')],
    ['twice', 'new'],
    ['twice', hardLink('twice')],
    ['changed', 'a file'],
    ['changed', directory()],
    ['lost+found/saved', 'saved'],
  ]);
  const { image } = await build(t, archive);
  t.equal(inside(t, image, 'cat early twice kept lost+found/saved'), 'firstnewoldsaved');
  t.equal(
    inside(t, image, 'stat -c "%a %u %Y %.1X" a; stat -c "%a %u %h" a/b changed early'),
    '700 5 1000 77.5\n755 0 2\n755 0 2\n644 0 3\n',
  );
});

t.test('no name or symlink leads out of the image', async (t) => {
  const host = writeFiles(scratch(t), { secret: 'host' });
  const archive = craftTar(t, [
    [`${host}/absolute`, '1'],
    ['../../up', '2'],
    ['out', symlink(host)],
    ['out/through', '3'],
    ['back', symlink('../../..')],
    ['back/top', '4'],
    ['last', symlink(`${host}/secret`)],
    ['last', '5'],
  ]);
  const { image } = await build(t, archive);
  t.equal(inside(t, image, `cat .${host}/absolute up .${host}/through top last`), '12345');
  t.strictSame(fs.readdirSync(host), ['secret']);
  t.equal(fs.readFileSync(`${host}/secret`, 'utf8'), 'host');
  await t.rejects(build(t, craftTar(t, [['stolen', hardLink(`${host}/secret`)]])), /which the archive lacks/);
});

t.test("libarchive's attributes and named ACL entries are read; foreign attributes are named", async (t) => {
  const records = {
    'LIBARCHIVE.xattr.user.a%20b': 'AP8',
    'SCHILY.xattr.user.a%20b': 'ignored',
    'SCHILY.xattr.com.apple.quarantine': 'x',
    'SCHILY.acl.access': 'user::rw-,group::r--,other::r--,user:web:r--,user:gone:-w-:12,mask::rw-',
  };
  const warnings = [];
  const archive = craftTar(t, [
    ['file', { records }],
    ['etc/passwd', 'web:x:345:345::/:/bin/sh\n'],
  ]);
  const { image } = await build(t, archive, { warn: (message) => warnings.push(message) });
  t.equal(inside(t, image, 'getfattr -d -e hex file'), '# file: file\nuser.a b=0x00ff\n\n');
  t.match(inside(t, image, 'getfacl -n file'), 'user:12:-w-\nuser:345:r--\n');
  t.match(warnings, [/left out the attribute "com.apple.quarantine".* "\/file"/]);
});

t.test('a bad source is refused by its cause, and leaves nothing', async (t) => {
  const good = fs.readFileSync(
    craftTar(t, [
      ['one', 'x'.repeat(600)],
      ['two', 'y'],
    ]),
  );
  const zipped = zlib.gzipSync(good);
  const changed = (bytes, start, end, value) => Buffer.from(bytes).fill(value, start, end);
  const crafted = (...members) => fs.readFileSync(craftTar(t, members));
  const pax = (records) => crafted(['file', { records }]);
  const place = scratch(t);
  for (const [bytes, pattern] of [
    [Buffer.alloc(0), /is empty/],
    [Buffer.from('hello'), /is not a tar archive$/],
    [Buffer.from('BZh9'), /pipe it through `bzip2 -dc`/],
    [changed(good, 0, 1, 1), /its first header fails its checksum/],
    [good.subarray(0, 1700), /truncated: it ends at byte 1700, in or after "one"/],
    [[Buffer.alloc(4096), good], /a header is all zeros/],
    [good.subarray(0, 2560), /truncated/],
    [
      changed(good, 2570, 2571, 1),
      /damaged before byte 3072, in or after "one": a header fails its checksum/,
    ],
    [changed(good, 2560, 3072, 0), /a header is all zeros/],
    [zipped.subarray(0, -4), /truncated: its gzip stream has no end/],
    [changed(zipped, zipped.length - 8, zipped.length - 4, 0), /damaged: gzip reports incorrect data check/],
    [changed(pax({ comment: 'x' }), 512, 514, '9'), /a pax header is malformed/],
    [pax({ uid: '4294967296' }), /its uid is malformed or out of range/],
    [pax({ mtime: 'noon' }), /its time is malformed/],
    [pax({ 'GNU.sparse.size': '9', 'GNU.sparse.map': '0,5' }), /sparse map does not add up/],
    [pax({ 'SCHILY.acl.access': 'user:no-such-user:r--' }), /unknown user "no-such-user"/],
    [pax({ 'SCHILY.xattr.user.big': 'x'.repeat(5000) }), /"\/file": attribute "user.big": .*do not fit/],
    [crafted(['n'.repeat(256), '']), /at most 255 bytes/],
    [crafted(['file', ''], ['file/below', '']), /"file\/below": "file" is not a directory/],
    [crafted(['a/b', ''], ['a', '']), /would replace a directory/],
    [crafted(['loop', symlink('loop')], ['loop/x', '']), /too many levels/],
    [crafted(['a', directory()], ['b', hardLink('a')]), /hard link to the directory/],
    [crafted(['part', { type: 'M' }]), /unknown type "M"/],
  ]) {
    await t.rejects(buildImage(path.join(place, 'image'), { from: Readable.from([bytes].flat()) }), pattern);
  }
  t.strictSame(fs.readdirSync(place), []);
});

t.test('a directory of any size gets an index that the kernel can search and extend', async (t) => {
  const name = (index) => String(index).padStart(200, 'n');
  const members = Object.entries({ '.': 700, one: 4, two: 5, 'lost+found': 60 }).flatMap(([parent, count]) =>
    Array.from({ length: count }, (_, index) => [`${parent}/${name(index)}`, '']),
  );
  const archive = craftTar(t, members);
  for (const type of ['ext2', 'ext4']) {
    const { image } = await build(t, archive, { type, blockSize: 1024 });
    t.match(debugfs(image, 'htree /'), 'Indirect levels: 1');
    const use = (top) => {
      t.ok(members.every(([member]) => fs.existsSync(path.join(top, member))));
      for (let index = 700; index < 720; index++) fs.writeFileSync(path.join(top, name(index)), '');
    };
    inKernel(t, image, use, 'rw');
    assertClean(t, image);
  }
});

t.test('the automatic size holds what costs more than its bytes, with little to spare', async (t) => {
  const top = scratch(t);
  for (let index = 0; index < 600; index++) {
    fs.mkdirSync(`${top}/${index}`);
    fs.symlinkSync('t'.repeat(60), `${top}/${index}/link`);
  }
  const scattered = fs.openSync(`${top}/scattered`, 'w');
  for (let index = 0; index < 700; index++) fs.writeSync(scattered, 'x', index * 4200 * 1024);
  fs.closeSync(scattered);
  shell('setfattr -n user.a -v "$(printf %0100d 1)" "$1"/*', top);
  for (const { name, type, blockSize } of GEOMETRIES.filter(({ type }) => type !== 'ext3')) {
    const { image, blocks } = await build(t, top, { type, blockSize });
    const free = Number(/Free blocks: +(\d+)/.exec(run('dumpe2fs', ['-h', image]))[1]);
    t.ok(free > blocks * 0.05 && free < blocks * 0.3, `${name}: ${free} of ${blocks} blocks are free`);
  }
});

t.test('thousands of files, which two threads read, each get their own bytes', async (t) => {
  const text = (index) => `${index} `.repeat(index % 1500);
  const top = writeFiles(
    scratch(t),
    Object.fromEntries(Array.from({ length: 4000 }, (_, index) => [index, text(index)])),
  );
  const { image } = await build(t, top);
  const wrong = (mounted) =>
    fs.readdirSync(top).filter((name) => fs.readFileSync(`${mounted}/${name}`, 'utf8') !== text(name));
  t.strictSame(inKernel(t, image, wrong), []);
  const progress = () => fs.rmSync(`${top}/950`, { force: true });
  await t.rejects(build(t, top, { progress }), { code: 'ENOENT', message: /950/ });
});

t.test('a plain file gets the same status as any other, at every limit of its fields', async (t) => {
  const top = scratch(t);
  shell(
    String.raw`cd "$1"; mkdir "$(printf 'd\351')"; index=0
    for time in -2147483648 -0.5 0 2147483647.999999999 2147483648; do for size in 0 1 4096 4097; do
      file=$(printf 'd\351/\377%s' $((index += 1))); yes | head -c $size > $file
      chown $((index * 200000000)):$((65530 + index)) $file; chmod 7$((index % 8))55 $file; touch -d @$time $file
    done; done`,
    top,
  );
  const expected = describeTree(top);
  for (const options of [{}, { inodeSize: 512, blockSize: 4096 }, { features: ['^metadata_csum'] }]) {
    t.strictSame(inKernel(t, (await build(t, top, options)).image, describeTree), expected);
  }
  await build(t, top, { inodeSize: 128 });
});

t.test('a given size gets enough inodes, and one too small is refused', async (t) => {
  const many = craftTar(
    t,
    Array.from({ length: 600 }, (_, index) => [`f${index}`, '']),
  );
  t.ok((await build(t, many, { size: 2 ** 20 })).inodes >= 611);
  t.has(await build(t, craftTar(t, [['tiny', 'x']]), { size: 24 * 1024 }), { blockSize: 1024 });
  await t.rejects(
    build(t, samples[0], { size: 2 ** 20 }),
    /too small for 1.2\d* MiB of files; give a larger/,
  );
  const directories = craftTar(
    t,
    Array.from({ length: 300 }, (_, index) => [`d${index}`, directory()]),
  );
  await t.rejects(
    build(t, directories, { size: 2 ** 20, blockSize: 4096 }),
    /image is too small; give a larger/,
  );
});

t.test('with a fixed time, equal files give equal bytes and other files another UUID', async (t) => {
  const files = { 'a/one': '1', 'a/two': '2', b: Buffer.alloc(20_000), c: 'c' };
  const first = writeFiles(scratch(t), files);
  const second = writeFiles(scratch(t), Object.fromEntries(Object.entries(files).reverse()));
  shell('truncate -s 0 "$1"; truncate -s 20000 "$1"', `${second}/b`);
  const bytes = async (from) => fs.readFileSync((await build(t, from, { time: 1e9 })).image);
  const expected = await bytes(first);
  t.ok(expected.equals(await bytes(second)), 'whatever the order, the times and the holes');
  t.ok(expected.equals(await bytes(tar(t, second, '--format=pax'))), 'from a tar too');
  writeFiles(second, { c: 'd' });
  fs.utimesSync(`${first}/c`, 5, 5);
  const images = [];
  for (const from of [first, second]) images.push((await build(t, from, { time: 1e9 })).image);
  t.equal(inside(t, images[0], 'stat -c "%Y %Z" b c'), '1000000000 1000000000\n5 1000000000\n');
  const uuid = (image) => image.toString('hex', 1128, 1144);
  t.not(uuid(fs.readFileSync(images[1])), uuid(expected));
});

t.test('a failure halfway keeps the old image, in a file or in place', async (t) => {
  const { image } = await build(t, samples[0]);
  const before = fs.readFileSync(image);
  const top = writeFiles(scratch(t), { a: Buffer.alloc(130 * 2 ** 10, 1), z: 'shrinks' });
  for (let index = 0; index < 200; index++) fs.writeFileSync(`${top}/f${index}`, '');
  for (const location of [{}, { offset: 0 }]) {
    writeFiles(top, { z: 'shrinks' });
    const options = { from: top, force: true, ...location };
    await t.rejects(
      buildImage(image, { ...options, progress: () => fs.truncateSync(`${top}/z`) }),
      /\/z changed its size/,
    );
    const controller = new AbortController();
    const calledOff = { ...options, signal: controller.signal, progress: () => controller.abort() };
    await t.rejects(buildImage(image, calledOff), { name: 'AbortError' });
    t.ok(before.equals(fs.readFileSync(image)));
    t.strictSame(fs.readdirSync(path.dirname(image)), ['image']);
  }

  const blank = new MemoryDevice(Buffer.alloc(2 ** 22));
  const progress = () => {
    t.ok(
      blank.bytes.subarray(1024, 2048).every((byte) => byte === 0),
      'no superblock before the end',
    );
    throw new Error('stop');
  };
  await t.rejects(buildDevice(blank, { from: top, progress }), /stop/);
  t.ok(blank.bytes.equals(Buffer.alloc(2 ** 22)), 'a blank device is blank again');
});
