// What a volume does that Node's own calls have no counterpart for.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { format, openImage } from 'inodefs';
import t from 'tap';
import { makeDisk, MIB } from '../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { newImage, outcome, runProgram, saved } from './subjects.js';

const cat = (image, file) => run('debugfs', ['-R', `cat ${file}`, image]);

await t.test('format passes its options on, and refuses to overwrite', async (t) => {
  const options = { type: 'ext3', blockSize: 2048, label: 'boot', owner: { uid: 7, gid: 8 } };
  const image = await newImage(t, options);
  t.match(
    debugfs(image, ['stats -h', 'stat /']),
    /name: +boot[^]*has_journal[^]*Block size: +2048[^]*User: +7 +Group: +8/,
  );
  await t.rejects(format(image), { code: 'EEXIST', message: /use the "force" option/ });
  await format(image, { force: true });
  assertClean(t, image);
  await t.rejects(format(Buffer.alloc(MIB), { size: '2M' }), { code: 'ENOSPC' });
});

await t.test('format fills a file or bytes from a directory or a tar', async (t) => {
  const [source, directory] = [scratch(t), scratch(t)];
  const at = (name) => path.join(directory, name);
  fs.writeFileSync(path.join(source, 'a'), 'filled');
  run('tar', ['-czf', at('tar'), '-C', source, '.']);
  const bytes = Buffer.alloc(2 * MIB);
  await format(bytes, { from: fs.readFileSync(at('tar')) });
  await format(at('streamed'), { from: fs.createReadStream(at('tar')) });
  await format(at('copied'), { from: source });
  for (const image of [saved(t, bytes), at('streamed'), at('copied')]) {
    t.equal(cat(image, 'a'), 'filled');
    assertClean(t, image);
  }
  await t.rejects(format(at('failed'), { from: fs.createReadStream(at('missing')) }), { code: 'ENOENT' });
  t.notOk(fs.existsSync(at('failed')));
});

await t.test('bad options are refused before the image is touched', async (t) => {
  const image = path.join(scratch(t), 'image');
  const refusals = [
    [format(image, { size: '1M', blocksize: 1024 }), 'ERR_INVALID_ARG_VALUE'],
    [format(image, { size: 'big' }), 'EINVAL'],
    [format(image, { size: '1M', type: 'xfs' }), 'EINVAL'],
    [format(image, { size: '1M', force: 'no' }), 'ERR_INVALID_ARG_TYPE'],
    [format(image, '1M'), 'ERR_INVALID_ARG_TYPE'],
    [openImage(image, { readonly: true }), 'ERR_INVALID_ARG_VALUE'],
    [openImage(image, { user: { uid: 1 } }), 'ERR_INVALID_ARG_TYPE'],
    [openImage(), 'ERR_INVALID_ARG_TYPE'],
    [openImage(image), 'ENOENT'],
    [openImage(Buffer.from(image)), 'EINVAL'],
  ];
  t.strictSame(
    await Promise.all(refusals.map(([call]) => outcome(call))),
    refusals.map(([, code]) => code),
  );
  t.notOk(fs.existsSync(image));
});

await t.test('bytes in memory are current after each call, and nothing around them changes', async (t) => {
  const around = new Uint8Array(4 * MIB + 2);
  const bytes = around.subarray(1, -1);
  await format(bytes);
  const volume = await openImage(bytes);
  await volume.writeFile('a', 'without close');
  t.equal(cat(saved(t, bytes), 'a'), 'without close');
  await t.rejects(openImage(bytes), { code: 'EBUSY' });
  await t.rejects(format(bytes, { force: true }), { code: 'EBUSY' });
  await volume.close();
  t.strictSame([around[0], around.at(-1)], [0, 0]);
  assertClean(t, saved(t, bytes));
});

await t.test('a partition or an offset picks the filesystem, in a file or in memory', async (t) => {
  const disk = makeDisk(t, ['label: gpt', '1MiB,8MiB', '9MiB,8MiB'], { one: [1, 8], two: [9, 8] });
  await t.rejects(openImage(disk), { message: /choose one with the "partition" option/ });
  const writer = await openImage(disk, { partition: 2 });
  await writer.writeFile('/here', 'second');
  await writer.close();
  const reader = await openImage(fs.readFileSync(disk), { offset: '9M' });
  t.equal(await reader.readFile('/here', 'utf8'), 'second');
  assertClean(t, `${disk}?offset=${9 * MIB}`);
});

await t.test('neither ".." nor a symlink leads out of the image', async (t) => {
  const image = await newImage(t);
  const outside = path.join(path.dirname(image), 'outside');
  fs.writeFileSync(outside, 'host');
  const volume = await openImage(image);
  await volume.symlink(outside, '/link');
  await volume.symlink('../../..', '/up');
  t.equal(await outcome(volume.readFile('/link')), 'ENOENT');
  t.equal(await volume.realpath('../up/..'), '/');
  t.equal(await outcome(volume.rm('/up/..', { recursive: true })), 'EINVAL');
  await volume.close();
  assertClean(t, image);
});

await t.test('a read-only volume changes no byte', async (t) => {
  const image = await newImage(t, { size: '4M' });
  const before = fs.readFileSync(image);
  const volume = await openImage(image, { readOnly: true });
  const calls = [
    volume.writeFile('/a', ''),
    volume.rmdir('/lost+found'),
    volume.chmod('/', 0),
    volume.access('/', 2),
  ];
  t.strictSame(await Promise.all(calls.map(outcome)), Array(4).fill('EROFS'));
  t.equal(volume.readOnly, true);
  await volume.close();
  t.ok(before.equals(fs.readFileSync(image)));
});

await t.test('a feature that cannot be written gives a warning and a read-only volume', async (t) => {
  const warnings = [];
  const volume = await openImage(mke2fs(t, { features: 'quota' }), {
    onWarning: (text) => warnings.push(text),
  });
  t.match([volume.readOnly, warnings], [true, [/quota/]]);
  await volume.close();
});

await t.test('a volume that is marked not clean is checked before it is written', async (t) => {
  const image = mke2fs(t, { type: 'ext2', size: '8M' });
  debugfs(image, ['write /dev/null file', 'freei file', 'ssv state 0'], { write: true });
  await t.rejects(openImage(image), { code: 'EUCLEAN', message: /check.*--repair/ });
  debugfs(image, 'seti file', { write: true });
  await (await openImage(image)).close();
  assertClean(t, image);
});

await t.test('close waits for earlier calls, closes files, and later calls say why they fail', async (t) => {
  const image = await newImage(t);
  const volume = await openImage(image);
  await t.rejects(openImage(image), { code: 'EBUSY' });
  const file = await volume.open('/unlinked', 'w');
  const pending = [file.write('x'), volume.unlink('/unlinked'), volume.writeFile('/last', 'in time')];
  await volume[Symbol.asyncDispose]();
  await Promise.all([...pending, file.close(), volume.close()]);
  await t.rejects(volume.stat('/'), { code: 'EBADF', message: /the volume is closed/ });
  t.equal(cat(image, 'last'), 'in time');
  assertClean(t, image);
});

await t.test('changes reach the image by themselves', async (t) => {
  const image = await newImage(t);
  const volume = await openImage(image);
  await volume.writeFile('/a', 'written back');
  for (let tries = 0; tries < 100 && cat(image, 'a') === ''; tries++) await setTimeout(300);
  t.equal(cat(image, 'a'), 'written back');
  await volume.close();
  assertClean(t, image);
});

for (const [ending, status] of [
  ['', 0],
  ['process.exit(3)', 3],
  ['throw new Error()', 1],
]) {
  await t.test(`a program that never closes loses nothing: ${ending || 'it runs out'}`, async (t) => {
    const image = await newImage(t);
    const source = `await (await inodefs.openImage(process.argv[1])).writeFile('/a', 'kept'); ${ending}`;
    t.equal(runProgram(source, [image]).status, status);
    t.equal(cat(image, 'a'), 'kept');
    assertClean(t, image);
  });
}

await t.test('the event loop runs during a long write, which can be aborted', async (t) => {
  const image = await newImage(t, { size: '2G' });
  const volume = await openImage(image);
  const controller = new AbortController();
  const writing = volume.writeFile('/big', Buffer.alloc(1024 * MIB), { signal: controller.signal });
  globalThis.setTimeout(() => controller.abort(), 20);
  await t.rejects(writing, { name: 'AbortError' });
  await volume.close();
  assertClean(t, image);
});

await t.test('a full volume is an error, a failed copy leaves nothing, and holes take no room', async (t) => {
  const image = await newImage(t, { size: '8M' });
  const volume = await openImage(image);
  const data = randomBytes(4 * MIB);
  await volume.writeFile('/a', data);
  await t.rejects(volume.copyFile('/a', '/b'), { code: 'ENOSPC' });
  await t.rejects(volume.stat('/b'), { code: 'ENOENT' });
  await t.rejects(volume.appendFile('/a', data), { code: 'ENOSPC', errno: -28 });
  await volume.truncate('/a', 1);
  await volume.truncate('/a', 2 ** 40);
  await volume.copyFile('/a', '/b');
  t.match(await volume.stat('/b'), { size: 2 ** 40, blocks: 2 });
  await volume.close();
  assertClean(t, image);
});

await t.test('with grow, a full image file grows up to its limit', async (t) => {
  const image = await newImage(t, { size: '8M' });
  const volume = await openImage(image, { grow: '40M' });
  await volume.writeFile('/a', Buffer.alloc(20 * MIB, 1));
  await t.rejects(volume.writeFile('/b', Buffer.alloc(20 * MIB, 1)), { code: 'ENOSPC' });
  await volume.close();
  t.ok(fs.statSync(image).size <= 40 * MIB);
  assertClean(t, image);
  await t.rejects(openImage(fs.readFileSync(image), { grow: true }), { message: /cannot grow/ });
});

await t.test('special files can be seen but not opened', async (t) => {
  const image = await newImage(t);
  debugfs(image, ['mknod disk b 8 3', 'mknod pipe p'], { write: true });
  const volume = await openImage(image, { readOnly: true });
  const disk = await volume.stat('/disk');
  t.strictSame([disk.isBlockDevice(), disk.rdev, (await volume.stat('/pipe')).isFIFO()], [true, 0x803, true]);
  await t.rejects(volume.readFile('/pipe'), { code: 'ENXIO' });
  await volume.close();
});

await t.test('a directory with a second name stops a walk before it leaves its tree', async (t) => {
  const image = await newImage(t);
  debugfs(
    image,
    ['mkdir a', 'mkdir a/b', 'mkdir kept', 'ln a a/b/cycle', 'mkdir c', 'mkdir kept/x', 'ln kept c/k'],
    { write: true },
  );
  const volume = await openImage(image, { onWarning() {} });
  await t.rejects(volume.rm('/c', { recursive: true }), { code: 'EUCLEAN', message: /second name/ });
  await t.rejects(volume.readdir('/a', { recursive: true }), { code: 'EUCLEAN' });
  t.strictSame([await volume.readdir('/kept'), volume.readOnly], [['x'], true]);
  await volume.close();
  t.not(attempt('e2fsck', ['-fn', image]).status, 0, 'e2fsck agrees that it is damaged');
});

await t.test("a tree deeper than the kernel's longest path is made and removed", async (t) => {
  const image = await newImage(t, { inodes: 3000, blockSize: 1024 });
  const volume = await openImage(image);
  await volume.mkdir('/d'.repeat(2500), { recursive: true });
  await volume.rm('/d', { recursive: true });
  t.strictSame(await volume.readdir('/'), ['lost+found']);
  await volume.close();
  assertClean(t, image);
});
