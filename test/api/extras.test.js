// cp and readLines, with Node as their judge; devices, attributes and synchronous writes.
import { constants, readFileSync } from 'node:fs';
import { openImage } from 'inodefs';
import t from 'tap';
import { assertClean, debugfs, run } from '../support/images.js';
import { host, newImage, outcome, saved, volumeOn } from './subjects.js';

const { S_IFCHR, S_IFDIR, S_IFIFO, O_SYNC, O_WRONLY } = constants;

async function copies({ fs, root }) {
  const at = (name) => `${root}/${name}`;
  await fs.mkdir(at('tree/inner'), { recursive: true, mode: 0o750 });
  await fs.writeFile(at('tree/inner/file'), 'new', { mode: 0o640 });
  await fs.utimes(at('tree/inner/file'), 1000, 2000);
  await fs.symlink('inner/file', at('tree/link'));
  for (const name of ['kept', 'replaced']) await fs.writeFile(at(name), 'old');
  const [results, recursive] = [[], true];
  for (const [from, to, options] of [
    ['tree', 'a/b/plain', { recursive }],
    ['tree', 'verbatim', { recursive, verbatimSymlinks: true, preserveTimestamps: true }],
    ['tree', 'followed', { recursive, dereference: true }],
    ['tree', 'followed', { recursive, dereference: true }],
    ['tree', 'filtered', { recursive, filter: async (path) => !(await fs.lstat(path)).isFile() }],
    ['tree/inner/file', 'replaced'],
    ['tree/inner/file', 'kept', { force: false }],
    ['tree/inner/file', 'kept', { force: false, errorOnExist: true }],
    ['tree/link', 'kept'],
    ['tree', 'flat'],
    ['tree', 'tree', { recursive }],
    ['tree', 'tree/inner/self', { recursive }],
    ['tree', 'kept', { recursive }],
    ['kept', 'tree'],
    ['missing', 'other'],
    ['tree', 'other', { dereference: true, verbatimSymlinks: true }],
  ]) {
    results.push([from, to, await outcome(fs.cp(at(from), at(to), options))]);
  }
  for (const name of (await fs.readdir(root, { recursive })).sort()) {
    const stats = await fs.lstat(at(name));
    const contents = stats.isSymbolicLink()
      ? await fs.readlink(at(name))
      : stats.isFile()
        ? await fs.readFile(at(name), 'utf8')
        : '';
    results.push([name, stats.mode, stats.mtimeMs === 2_000_000, contents.replace(root, '')]);
  }
  return results;
}

await t.test('cp does what Node does', async (t) => {
  const subject = await volumeOn(t, await newImage(t));
  t.strictSame(await copies(subject), await copies(host(t)));
  await subject.finish();
});

await t.test('cp keeps devices and any name, and no symlink leads it in circles', async (t) => {
  const { fs, finish } = await volumeOn(t, await newImage(t));
  await fs.mknod('/work/null', S_IFCHR | 0o644, { major: 1, minor: 300 });
  await fs.writeFile(Buffer.from('/work/\xff', 'latin1'), '');
  await fs.cp('/work', '/copy', { recursive: true });
  t.same(await fs.readdir('/copy', 'latin1'), ['null', '\xff']);
  t.equal((await fs.stat('/copy/null')).rdev, (await fs.stat('/work/null')).rdev);
  await fs.symlink('/work', '/work/self');
  await t.rejects(fs.cp('/work', '/work/self/new/copy', { recursive: true }), { code: 'ERR_FS_CP_EINVAL' });
  await t.rejects(fs.cp('/work', '/other', { recursive: true, dereference: true }), {
    code: 'ERR_FS_CP_EINVAL',
  });
  await finish();
});

await t.test('readLines splits a file as Node does', async (t) => {
  const { fs, finish } = await volumeOn(t, await newImage(t));
  await fs.writeFile('/lines', 'one\r\ntwo\n\nlast');
  const lines = [];
  for await (const line of (await fs.open('/lines')).readLines()) lines.push(line);
  t.same(lines, ['one', 'two', '', 'last']);
  await finish();
});

await t.test('devices and attributes are stored as Linux does, and bound by its rules', async (t) => {
  const image = await newImage(t, { owner: { uid: 7, gid: 7 } });
  const root = await openImage(image);
  await root.mknod('/console', S_IFCHR | 0o600, { major: 5, minor: 1 });
  await root.writeFile('/file', '');
  await root.symlink('file', '/link');
  await root.setxattr('/link', 'user.note', 'text');
  await root.setxattr('/file', 'trusted.key', Buffer.from([0, 1]));
  await root.setxattr('/link', 'security.label', 'own', { noFollow: true });
  t.same(await root.listxattr('/link', { noFollow: true }), ['security.label']);
  t.same(await root.getxattr('/file', 'trusted.key'), Buffer.from([0, 1]));
  await t.rejects(root.setxattr('/file', 'user.note', '', { create: true }), {
    code: 'EEXIST',
    syscall: 'setxattr',
  });
  await t.rejects(root.setxattr('/file', 'other.note', ''), { code: 'ENOTSUP' });
  await t.rejects(root.mknod('/directory', S_IFDIR), { code: 'EPERM' });
  await t.rejects(root.mknod('/wide', S_IFCHR, { major: 4096, minor: 0 }), { code: 'ERR_OUT_OF_RANGE' });
  await root.close();
  t.match(debugfs(image, ['stat /console', 'ea_list /file']), /number: 05:01[^]*user.note \(4\) = "text"/);

  const user = await openImage(image, { user: { uid: 7, gid: 7 } });
  t.same(await user.listxattr('/file'), ['user.note']);
  t.equal(await user.getxattr('/file', 'user.note', 'utf8'), 'text');
  // Owner, group and others may each read and search.
  const acl = Buffer.from('02000000' + '01000500ffffffff04000500ffffffff20000500ffffffff', 'hex');
  const calls = [
    ['ENODATA', user.getxattr('/file', 'trusted.key')],
    ['EACCES', user.removexattr('/file', 'user.note')],
    ['EPERM', user.setxattr('/file', 'system.posix_acl_access', acl)],
    ['EPERM', user.setxattr('/', 'security.label', '')],
    ['EPERM', user.mknod('/null', S_IFCHR, 259)],
    ['ok', user.mknod('/pipe', S_IFIFO | 0o666)],
    ['ok', user.setxattr('/', 'user.mine', '')],
    ['ok', user.removexattr('/', 'user.mine')],
    ['ENODATA', user.getxattr('/', 'user.mine')],
    ['ok', user.setxattr('/', 'system.posix_acl_access', acl)],
  ];
  t.same(
    await Promise.all(calls.map(([, call]) => outcome(call))),
    calls.map(([code]) => code),
  );
  t.same([(await user.stat('/')).mode, (await user.stat('/pipe')).mode], [S_IFDIR | 0o555, S_IFIFO | 0o644]);
  await user.close();
  assertClean(t, image);
});

await t.test('a change under a sync flag is in the image when its call ends', async (t) => {
  const image = await newImage(t, { size: '4M' });
  const setup = ['mkdir names', 'sif names flags 0x90000', 'mkdir all', 'sif all flags 0x80008'];
  debugfs(image, setup, { write: true });
  const volume = await openImage(image);
  const withHandle = async (name, flags, use) => use(await volume.open(name, flags));
  const changes = {
    '/as': () => volume.appendFile('/as', 'abc', { flag: 'as' }),
    '/rs': () => volume.writeFile('/rs', '').then(() => withHandle('/rs', 'rs+', (file) => file.truncate(3))),
    '/number': () =>
      volume
        .writeFile('/number', '')
        .then(() => withHandle('/number', O_WRONLY | O_SYNC, (file) => file.write('abc'))),
    '/flush': () => withHandle('/flush', 'w', (file) => file.writeFile('abc', { flush: true })),
    '/all/file': () => volume.writeFile('/all/file', 'abc'),
    '/names/link': () => volume.symlink('abc', '/names/link'),
  };
  for (const [name, change] of Object.entries(changes)) {
    await volume.sync();
    await change();
    const cut = saved(t, readFileSync(image));
    run('e2fsck', ['-y', '-E', 'journal_only', cut]);
    t.match(debugfs(cut, `stat ${name}`), /Size: 3\n/, name);
  }
  await volume.close();
  assertClean(t, image);
});
