// The tools of the library, on files and on images in memory.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { check, defragment, exportTar, format, openImage, resize, trim, tune } from 'inodefs';
import t from 'tap';
import { makeDisk, MIB } from '../support/disks.js';
import { assertClean, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { outcome, saved } from './subjects.js';

const CONTENTS = randomBytes(200 * 1024);
const ABORTED = { name: 'AbortError', code: 'ABORT_ERR', cause: 'enough' };

/** Another tool's image, with a file in many pieces. */
async function usedImage(t) {
  const image = mke2fs(t, { size: '16M', blockSize: 1024 });
  const volume = await openImage(image);
  await volume.mkdir('/etc');
  const file = await volume.open('/etc/pieces', 'w');
  for (let position = CONTENTS.length - 8192; position >= 0; position -= 8192)
    await file.write(CONTENTS, position, 8192, position);
  await volume.writeFile('/gone', 'a secret'.repeat(1000));
  await volume.unlink('/gone');
  await volume.close();
  return image;
}

async function assertWhole(t, image) {
  const volume = await openImage(image); // For writing, so nothing may still hold it.
  t.ok(CONTENTS.equals(await volume.readFile('/etc/pieces')));
  await volume.close();
  assertClean(t, typeof image === 'string' ? image : saved(t, image));
}

const TOOLS = {
  check,
  defragment,
  trim,
  resize: (image, options) => resize(image, '40M', options),
  exportTar: (image, options) => buffer(exportTar(image, options)),
};

for (const [kind, load] of Object.entries({ file: (image) => image, memory: fs.readFileSync })) {
  await t.test(`${kind}: check reports damage, and repairs it only on request`, async (t) => {
    const file = await usedImage(t);
    debugfs(file, 'sif /etc/pieces links_count 5', { write: true });
    const image = load(file);
    const finding = { kind: 'link count', path: '/etc/pieces' };
    t.match(await check(image), { status: 'damaged', findings: [{ ...finding, repaired: false }] });
    t.match(await check(image, { repair: true }), {
      status: 'repaired',
      findings: [{ ...finding, repaired: true }],
    });
    await assertWhole(t, image);
  });

  await t.test(`${kind}: resize shrinks and grows, with the partition on request`, async (t) => {
    const image = load(await usedImage(t));
    const { size } = await resize(image, 'min');
    t.ok(size < 8 * MIB);
    t.match(await resize(image, '+1M'), { size: size + MIB });
    const beyond = await outcome(resize(image, 32 * MIB));
    t.equal(beyond, kind === 'file' ? 'ok' : 'ENOSPC');
    t.equal((await resize(image, 'fill')).size, kind === 'file' ? 32 * MIB : 16 * MIB);
    await t.rejects(resize(image, 'large'), { code: 'EINVAL' });
    await assertWhole(t, image);

    const disk = load(makeDisk(t, ['label: dos', '1M,8M'], { one: [1, 8] }));
    await t.rejects(resize(disk, '12M'), { code: 'ENOSPC', message: /the "disk" option/ });
    await resize(disk, '12M', { disk: true });
    const file = kind === 'file' ? disk : saved(t, disk);
    t.match(run('sfdisk', ['-d', file]), /size= *24576,/);
    assertClean(t, `${file}?offset=${MIB}`);
  });

  await t.test(`${kind}: tune shows and changes the settings`, async (t) => {
    const image = load(await usedImage(t));
    const changes = { label: 'données', uuid: '01234567-89ab-4def-8123-456789abcdef', reserved: 25 };
    const expected = { ...changes, reservedBlocks: 4096, sharedBlocks: false };
    t.strictSame(await tune(image, changes), expected);
    await t.rejects(tune(image, { label: 'other', signal: AbortSignal.abort('enough') }), ABORTED);
    await t.rejects(tune(image, { uuid: 'none' }), { code: 'EINVAL' });
    const reader = await openImage(image, { readOnly: true });
    t.strictSame(await tune(image), expected);
    await reader.close();
    t.not((await tune(image, { uuid: 'random' })).uuid, changes.uuid);
    await assertWhole(t, image);
  });

  await t.test(`${kind}: defragment, trim and exportTar do what the commands do`, async (t) => {
    const image = load(await usedImage(t));
    const planned = await defragment(image, { dryRun: true, path: '/etc' });
    t.match(planned, { before: { fragmented: 1 }, after: { fragmented: 0 } });
    t.same(await defragment(image, { path: '/etc' }), planned);
    t.ok((await trim(image)).trimmedBytes > 10 * MIB);
    t.notOk((kind === 'file' ? fs.readFileSync(image) : image).includes('a secret'));
    const input = await buffer(exportTar(image, { path: '/etc' }));
    t.ok(CONTENTS.equals(run('tar', ['-xO', './pieces'], { input, encoding: 'buffer' })));
    const copy = Buffer.alloc(4 * MIB);
    await format(copy, { from: exportTar(image) });
    await assertWhole(t, copy);
    await assertWhole(t, image);
  });
}

for (const [name, tool] of Object.entries(TOOLS)) {
  await t.test(`${name} reports progress, lets the event loop turn, and can be aborted`, async (t) => {
    const image = await usedImage(t);
    const controller = new AbortController();
    const { signal } = controller;
    await t.rejects(tool(image, { signal, onProgress: () => controller.abort('enough') }), ABORTED);
    await t.rejects(tool(image, { signal }), ABORTED);
    await t.rejects(tool(image, { onProgress: () => JSON.parse('') }), SyntaxError);
    await assertWhole(t, image);
    let hasTurned = false;
    setImmediate(() => (hasTurned = true));
    const reports = [];
    await tool(image, { onProgress: (progress) => reports.push(progress) });
    t.ok(hasTurned && reports.length > 0 && reports.every(({ done, total }) => done <= total));
    await assertWhole(t, image);
  });

  await t.test(`${name} refuses bad options, other data and an image in use`, async (t) => {
    const image = mke2fs(t, { size: '8M' });
    await t.rejects(tool(image, { misspelt: true }), { code: 'ERR_INVALID_ARG_VALUE' });
    await t.rejects(tool(Buffer.alloc(MIB)), { message: /not an ext/ });
    const volume = await openImage(image);
    await t.rejects(tool(image), { code: 'EBUSY' });
    await volume.close();
  });
}

await t.test('format takes the options of mkfs, and an aborted build leaves nothing', async (t) => {
  const [image, uuid] = [path.join(scratch(t), 'image'), '01234567-89ab-4def-8123-456789abcdef'];
  const controller = new AbortController();
  const aborted = format(image, { from: scratch(t), signal: controller.signal });
  controller.abort('enough');
  await t.rejects(aborted, ABORTED);
  t.notOk(fs.existsSync(image));
  await t.rejects(format(image, { size: '8M', uuid: 'none' }), { code: 'EINVAL' });
  await format(image, {
    size: '8M',
    uuid,
    features: ['^64bit'],
    inodeSize: 512,
    bytesPerInode: '64K',
    reserved: 25,
  });
  const stats = debugfs(image, 'stats -h');
  t.match(
    stats,
    new RegExp(
      `UUID: +${uuid}[^]*Inode count: +128\n[^]*Reserved block count: +2048\n[^]*Inode size:\\s+512`,
    ),
  );
  t.notMatch(stats, /64bit/);
  assertClean(t, image);
});

await t.test('a tar that lacks data is delivered, and then fails', async (t) => {
  const image = fs.readFileSync(await usedImage(t));
  const truncated = image.subarray(0, image.indexOf(CONTENTS.subarray(0, 64)));
  const [chunks, warnings] = [[], []];
  const read = async () => {
    for await (const chunk of exportTar(truncated, { onWarning: (text) => warnings.push(text) }))
      chunks.push(chunk);
  };
  await t.rejects(read(), { code: 'EIO', message: /the tar lacks/ });
  t.match(warnings.join(), /pieces/);
  t.match(run('tar', ['-t'], { input: Buffer.concat(chunks) }), /etc/);
});
