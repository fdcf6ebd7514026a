// Case-insensitive directories, through a mount, the library and the commands. e2fsck is the judge.
import fs from 'node:fs';
import t from 'tap';
import { openImage } from '../../dist/index.js';
import { openVolume } from '../../dist/open-volume.js';
import { INODEFS, inodefs } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run } from '../support/images.js';
import { errorCode, mount, TRANSPORTS } from '../support/mounts.js';
import { foldDirectories } from '../support/special-directories.js';

function folded(t, ...extended) {
  const args = ['-E', ['root_owner', ...extended].join()];
  const image = mke2fs(t, { blockSize: 1024, size: '8M', features: 'casefold', args });
  inodefs('mkdir', image, '/games');
  foldDirectories(image, ['games']);
  return image;
}

for (const transport of TRANSPORTS) {
  await t.test(`${transport}: a change under one spelling shows under all`, async (t) => {
    const image = folded(t);
    const { directory, unmount } = await mount(t, image, transport);
    const at = (name) => `${directory}/games/${name}`;
    t.notOk(fs.existsSync(at('STRASSE')));
    fs.writeFileSync(at('Straße'), 'one');
    t.equal(fs.readFileSync(at('STRASSE'), 'utf8'), 'one');
    t.equal(
      errorCode(() => fs.mkdirSync(at('strasse'))),
      'EEXIST',
    );
    fs.writeFileSync(at('strasse'), 'two');
    t.equal(fs.readFileSync(at('STRASSE'), 'utf8'), 'two');
    t.same(fs.readdirSync(at('')), ['Straße']);
    fs.unlinkSync(at('strasse'));
    t.notOk(fs.existsSync(at('Straße')) || fs.existsSync(at('STRASSE')));

    fs.writeFileSync(`${directory}/plain`, '');
    t.notOk(fs.existsSync(`${directory}/PLAIN`), 'other directories tell cases apart');
    fs.renameSync(`${directory}/plain`, at('moved'));
    fs.unlinkSync(at('MOVED'));
    t.notOk(fs.existsSync(at('moved')), 'a name that was moved in is not remembered');

    fs.mkdirSync(at('Saves'));
    fs.writeFileSync(at('SAVES/É'), 'kept');
    t.equal(fs.readFileSync(at('saves/e\u0301'), 'utf8'), 'kept', 'a subdirectory inherits it');
    t.equal(
      errorCode(() => fs.renameSync(at('saves'), at('SAVES/inside'))),
      'EINVAL',
    );
    const descriptor = fs.openSync(at('saves/é'));
    fs.renameSync(at('saves/É'), at('saves/é'));
    fs.closeSync(descriptor);
    t.equal(fs.readFileSync(at('Saves/É'), 'utf8'), 'kept', 'an open file outlasts a rename to its own name');
    await unmount();
    assertClean(t, image);
  });
}

t.test('chattr changes only an empty directory, on a volume with the feature', async (t) => {
  const image = folded(t);
  const { directory, unmount } = await mount(t, image);
  const chattr = (flag, name) => attempt('chattr', [flag, `${directory}/${name}`]).stderr;
  fs.mkdirSync(`${directory}/d`);
  t.notOk(fs.existsSync(`${directory}/d/A`));
  t.equal(chattr('+F', 'd'), '');
  fs.writeFileSync(`${directory}/d/a`, '');
  t.ok(fs.existsSync(`${directory}/d/A`));
  t.match(chattr('-F', 'd'), /not empty/);
  t.match(chattr('+F', 'd/a'), /Not a directory/);
  t.equal(chattr('+A', 'd'), '');
  t.equal(chattr('-F', 'games'), '');
  for (const name of ['a', 'A']) fs.writeFileSync(`${directory}/games/${name}`, '', { flag: 'wx' });
  await unmount();
  assertClean(t, image);

  const plain = await mount(t, mke2fs(t, { size: '8M' }));
  t.match(attempt('chattr', ['+F', `${plain.directory}/lost+found`]).stderr, /not supported/);
  await plain.unmount();
});

t.test('e2fsck accepts our index, and we find every name in its own', async (t) => {
  const image = folded(t);
  const names = Array.from(
    { length: 300 },
    (_, index) => `${['Straße', 'ΐ'.repeat(90), '한\u200b'][index % 3]}É${index}`,
  );
  const first = await openImage(image);
  for (const name of names) await first.writeFile(`/games/${name}`, '');
  await first.close();
  assertClean(t, image);
  attempt('e2fsck', ['-fyD', image]);
  const second = await openImage(image);
  t.same((await second.readdir('/games')).sort(), names.toSorted());
  for (const name of names)
    await second.unlink(`/games/${name.replace('ß', 'SS').replace('É', 'e\u0301').replace('\u200b', '')}`);
  await second.rmdir('/games');
  await second.close();
  assertClean(t, image);
});

t.test('a rename may change only the case', async (t) => {
  const image = folded(t);
  inodefs('mkdir', image, '/games/saves');
  inodefs('mv', image, '/games/saves', '/games/Saves');
  const volume = await openImage(image);
  await volume.writeFile('/games/a', '');
  await volume.link('/games/a', '/games/b');
  await volume.rename('/games/a', '/games/A');
  await volume.rename('/games/a', '/games/B');
  t.same((await volume.readdir('/games')).sort(), ['A', 'Saves', 'b']);
  await t.rejects(volume.mkdir('/games/.\u200b.'), { code: 'EEXIST' });
  await volume.close();
  assertClean(t, image);
});

t.test('a name that is not UTF-8 matches only itself, and strict mode refuses it', async (t) => {
  const [lax, strict] = [folded(t), folded(t, 'encoding=utf8', 'encoding_flags=strict')];
  const [upper, lower] = ['/games/A\xff', '/games/a\xff'].map((path) => Buffer.from(path, 'latin1'));
  const volume = await openImage(lax);
  for (const path of [upper, lower]) await volume.writeFile(path, '', { flag: 'wx' });
  await volume.close();
  assertClean(t, lax);
  const refusing = await openImage(strict);
  await t.rejects(refusing.writeFile(upper, ''), { code: 'EINVAL' });
  await refusing.close();
  assertClean(t, strict);

  const raw = openVolume(lax, { warn() {} });
  raw.transact(() => (raw.modifySuperblock().encodingFlags = 1));
  raw.close();
  debugfs(lax, ['cd games', 'mknod pipe p', 'mknod PIPE p'], { write: true });
  const { stdout } = attempt(INODEFS, ['check', '--repair', lax]);
  t.match(stdout, /is illegal/);
  t.match(stdout, /"PIPE" is there twice/);
  t.match(run(INODEFS, ['ls', lax, '/games']), /PIPE~1/);
  assertClean(t, lax);
});

t.test('an unknown encoding is refused by name', async (t) => {
  const image = folded(t);
  debugfs(image, 'ssv encoding 2', { write: true });
  for (const command of ['ls', 'check'])
    t.match(attempt(INODEFS, [command, image]).stderr, /unknown encoding 2/);
});
