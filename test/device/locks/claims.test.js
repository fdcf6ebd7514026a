// With koffi and the flock program both taken away, and then all else that is Linux's.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import t from 'tap';
import { Claims } from '../../../dist/device/locks/claims.js';
import { openImageDevice } from '../../../dist/image/image.js';
import { INODEFS } from '../../support/commands.js';
import { assertClean, mke2fs, run, scratch } from '../../support/images.js';

const env = { PATH: '/nonexistent' };
const WITHOUT_LOCKS = ['--no-addons'];
const WITHOUT_LINUX = ['--import', new URL('../../support/without-linux.js', import.meta.url).href];
const reader = { readOnly: true };

/** A process that evaluates each line that it is asked, and answers 'ok' or the error's code. */
function holder(t, flags) {
  const script = `
    import { createInterface } from 'node:readline';
    import { openImageDevice as open } from '${new URL('../../../dist/image/image.js', import.meta.url)}';
    let device;
    for await (const line of createInterface(process.stdin))
      try { eval(line), console.log('ok'); } catch (error) { console.log(error.code); }`;
  const child = spawn(process.execPath, [...flags, '--input-type=module', '-e', script], {
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill('SIGKILL'));
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  const ask = async (line) => (child.stdin.write(`${line}\n`), (await answers.next()).value);
  const open = (...args) => ask(`device = open(...${JSON.stringify(args)})`);
  return { child, ask, open, close: () => ask('device.close()') };
}

const smallImage = (t) => mke2fs(t, { size: '2M', blockSize: 1024 });
const beside = (image) => fs.readdirSync(path.dirname(image));

for (const [name, flags] of Object.entries({
  'without locks': WITHOUT_LOCKS,
  'without Linux': WITHOUT_LINUX,
})) {
  t.test(`${name}: one writer or many readers under any name, and a crash frees the image`, async (t) => {
    const [image, link] = [smallImage(t), path.join(scratch(t), 'link')];
    fs.linkSync(image, link);
    const [first, second] = [holder(t, flags), holder(t, flags)];
    t.same(
      [await first.open(image, reader), await second.open(link), await second.open(link, reader)],
      ['ok', 'EBUSY', 'ok'],
    );
    t.throws(() => openImageDevice(image), { code: 'EBUSY' }, "those with the kernel's locks keep off too");
    openImageDevice(image, reader).close();
    await Promise.all([first.close(), second.close()]);
    t.same(beside(image), ['image']);

    t.same(
      [await first.open(image), await first.open(image), await second.open(link, reader)],
      ['ok', 'EBUSY', 'EBUSY'],
    );
    t.throws(() => openImageDevice(image, reader), { code: 'EBUSY', message: `process ${first.child.pid},` });
    first.child.kill('SIGKILL');
    await once(first.child, 'exit');
    t.same([await second.open(image), await second.close(), beside(image)], ['ok', 'ok', ['image']]);
    assertClean(t, image);
  });
}

t.test("the kernel's locks are honoured where it lists them", async (t) => {
  const [image, other] = [smallImage(t), holder(t, WITHOUT_LOCKS)];
  for (const options of [{}, { offset: 0 }, reader]) {
    const device = openImageDevice(image, options);
    t.same(
      [await other.open(image), await other.open(image, reader)],
      ['EBUSY', options === reader ? 'ok' : 'EBUSY'],
    );
    device.close();
  }
  await other.close();
});

t.test('of those who come at once, no two get to write', async (t) => {
  const image = smallImage(t);
  const holders = [WITHOUT_LOCKS, WITHOUT_LOCKS, []].map((flags) => holder(t, flags));
  for (let round = 0; round < 10; round++) {
    const outcomes = await Promise.all(holders.map(({ open }) => open(image)));
    t.ok(outcomes.filter((outcome) => outcome === 'ok').length <= 1);
    await Promise.all(holders.map(({ close }) => close()));
  }
});

t.test("another machine's claim lapses, and that of a reused process number is void", async (t) => {
  const image = smallImage(t);
  const descriptor = fs.openSync(image);
  const claims = new Claims(descriptor, image, false);
  claims.stake();
  const folder = path.join(path.dirname(image), beside(image)[0]);
  const fields = fs.readdirSync(folder)[0].split('-');
  claims.release();
  fs.closeSync(descriptor);
  const plant = (name) => (
    fs.mkdirSync(folder),
    fs.writeFileSync(`${folder}/${name}`, ''),
    `${folder}/${name}`
  );
  const foreign = plant(fields.with(1, 'abcd').join('-'));
  t.throws(() => openImageDevice(image), { code: 'EBUSY' });
  fs.utimesSync(foreign, 0, Date.now() / 1000 - 61);
  openImageDevice(image).close();
  plant(fields.with(4, '1').join('-'));
  openImageDevice(image).close();
  t.same(beside(image), ['image']);
});

t.test('a holder whose claim has been taken away writes no more', async (t) => {
  const [image, other] = [smallImage(t), holder(t, WITHOUT_LOCKS)];
  await other.open(image);
  fs.rmSync(path.join(path.dirname(image), beside(image)[0]), { recursive: true });
  await other.ask('const later = Date.now() + 61_000; Date.now = () => later');
  t.equal(await other.ask('device.write([Buffer.alloc(2048)], 0)'), 'EIO');
  await other.close();
  assertClean(t, image);
});

t.test('the unmounted commands and the library need nothing of Linux', async (t) => {
  const cwd = scratch(t);
  const node = (...args) => run(process.execPath, [...WITHOUT_LINUX, ...args], { env, cwd });
  fs.writeFileSync(`${cwd}/file`, 'contents');
  fs.writeFileSync(`${cwd}/image`, '');
  for (const words of [
    'mkfs image --from .',
    'cp image file copy',
    'incp image file in',
    'resize image 32M',
    'defrag image',
    'check image',
    'outcp image copy out',
  ]) {
    node(INODEFS, ...words.split(' '));
  }
  t.equal(
    node(INODEFS, 'export', 'image')
      .match(/\.\/[\w.+-]+/g)
      .filter((name) => name.includes('inodefs')).length,
    0,
  );
  const program = `
    import { check, openImage, resize } from '${import.meta.resolve('inodefs')}';
    await resize('image', 'min');
    const volume = await openImage('image');
    console.log(await volume.readFile('in', 'utf8'));
    await volume.close();
    console.log((await check('image', { repair: true })).status);`;
  t.equal(node('--input-type=module', '-e', program), 'contents\nclean\n');
  t.equal(fs.readFileSync(`${cwd}/out`, 'utf8'), 'contents');
  t.same(fs.readdirSync(cwd), ['file', 'image', 'out']);
  assertClean(t, `${cwd}/image`);
});
