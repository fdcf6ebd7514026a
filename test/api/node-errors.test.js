// Every call on every kind of path, made through Node and on a volume. Both must end alike.
import { constants } from 'node:fs';
import promises from 'node:fs/promises';
import t from 'tap';
import { run } from '../support/images.js';
import { host, newImage, outcome, volumeOn } from './subjects.js';

const { COPYFILE_EXCL, O_DIRECTORY, O_NOFOLLOW, X_OK } = constants;
const NAMES = ['file', 'empty', 'full', 'to-file', 'to-empty', 'dangling', 'loop', 'missing'];
const PATHS = [
  ...NAMES,
  ...NAMES.map((name) => `${name}/`),
  'file/x',
  'missing/x',
  'empty/.',
  'full/inner/..',
  'n'.repeat(256),
];

const opening = (flags) => async (fs, path) => (await fs.open(path, flags)).close();
const CALLS = {
  ...Object.fromEntries(
    [
      'stat',
      'lstat',
      'readFile',
      'readdir',
      'readlink',
      'realpath',
      'mkdir',
      'rmdir',
      'unlink',
      'truncate',
      'rm',
    ].map((name) => [name, (fs, path) => fs[name](path)]),
  ),
  ...Object.fromEntries(
    ['r+', 'w', 'wx', 'a', O_DIRECTORY, O_NOFOLLOW].map((flags) => [`open ${flags}`, opening(flags)]),
  ),
  'mkdir recursive': (fs, path) => fs.mkdir(path, { recursive: true }),
  'access X_OK': (fs, path) => fs.access(path, X_OK),
  symlink: (fs, path) => fs.symlink('x', path),
  'link from': (fs, path, at) => fs.link(path, at('new')),
  'link to': (fs, path, at) => fs.link(at('file'), path),
  'rename from': (fs, path, at) => fs.rename(path, at('new')),
  'rename a file to': (fs, path, at) => fs.rename(at('file'), path),
  'rename a directory to': (fs, path, at) => fs.rename(at('full'), path),
  'copyFile from': (fs, path, at) => fs.copyFile(path, at('new')),
  'copyFile to': (fs, path, at) => fs.copyFile(at('full/inner/file'), path),
  'copyFile exclusively to': (fs, path, at) => fs.copyFile(at('file'), path, COPYFILE_EXCL),
};

async function fixture({ fs, root }) {
  const directory = await fs.mkdtemp(`${root}/`);
  const at = (name) => `${directory}/${name}`;
  await fs.mkdir(at('empty'));
  await fs.mkdir(at('full/inner'), { recursive: true });
  await fs.writeFile(at('file'), 'precious');
  await fs.writeFile(at('full/inner/file'), 'x');
  const links = { 'to-file': 'file', 'to-empty': 'empty', dangling: 'nowhere', loop: 'loop' };
  for (const [name, target] of Object.entries(links)) await fs.symlink(target, at(name));
  return at;
}

async function tree(fs, directory) {
  const lines = [];
  for (const name of await fs.readdir(directory)) {
    const stats = await fs.lstat(`${directory}/${name}`);
    const contents = stats.isDirectory() ? await tree(fs, `${directory}/${name}`) : stats.size;
    lines.push(`${name} ${stats.mode.toString(8)} ${stats.uid}:${stats.gid} (${contents})`);
  }
  return lines.join();
}

/** Each case gets the fixture as new, and reports its outcome and any change to it. */
async function outcomes(subject, cases) {
  const results = {};
  let at = await fixture(subject);
  const untouched = await tree(subject.fs, at('.'));
  for (const [name, call] of cases) {
    results[name] = await outcome(call(subject.fs, at));
    const now = await tree(subject.fs, at('.'));
    if (now === untouched) continue;
    results[name] += `: ${now}`;
    at = await fixture(subject);
  }
  return results;
}

await t.test('calls end as they do in Node', async (t) => {
  const [node, volume] = [host(t), await volumeOn(t, await newImage(t, { inodes: 4000 }))];
  for (const [name, call] of Object.entries(CALLS)) {
    const cases = PATHS.map((path) => [path, (fs, at) => call(fs, at(path), at)]);
    const [ours, theirs] = [await outcomes(volume, cases), await outcomes(node, cases)];
    t.strictSame(ours, theirs, name);
  }
  await volume.finish();
});

await t.test('bad arguments get the codes that Node gives them, and change nothing', async (t) => {
  const volume = await volumeOn(t, await newImage(t));
  const withHandle = (use) => async (fs, at) => {
    const handle = await fs.open(at('file'), 'r+');
    return use(handle).finally(() => handle.close());
  };
  const cases = [
    (fs) => fs.stat(7),
    (fs) => fs.mkdir(),
    (fs, at) => fs.unlink(at('file\0')),
    (fs) => fs.stat(new URL('data:,file')),
    ...[7, null, undefined, {}].map((data) => (fs, at) => fs.writeFile(at('file'), data)),
    ...[
      'klingon',
      7,
      { flag: 'z' },
      { mode: 'rw' },
      { mode: -1 },
      { flush: 1 },
      { signal: 1 },
      { signal: AbortSignal.abort() },
    ].map((options) => (fs, at) => fs.writeFile(at('file'), 'x', options)),
    ...['1', 0.5, NaN].map((length) => (fs, at) => fs.truncate(at('file'), length)),
    ...[undefined, 1.5, '9'].map((mode) => (fs, at) => fs.chmod(at('file'), mode)),
    ...['root', -2, 2 ** 32].map((uid) => (fs, at) => fs.chown(at('file'), uid, 0)),
    ...['soon', NaN, undefined].map((time) => (fs, at) => fs.utimes(at('file'), 1, time)),
    (fs, at) => fs.rm(at('full'), { recursive: 'no' }),
    (fs, at) => fs.mkdir(at('new'), { recursive: 1 }),
    (fs, at) => fs.rename(at('file')),
    withHandle((handle) => handle.write(7)),
    withHandle((handle) => handle.write(Buffer.alloc(2), 1, 2)),
    withHandle((handle) => handle.read(Buffer.alloc(2), 0, 3)),
    withHandle((handle) => handle.writev([Buffer.alloc(2), 'x'])),
  ];
  const ours = await outcomes(volume, [...cases.entries()]);
  t.strictSame(ours, await outcomes(host(t), [...cases.entries()]));
  t.strictSame(
    Object.values(ours).filter((result) => !/^(ERR_\w+|ABORT_ERR)$/.test(result)),
    [],
  );
  await volume.finish();
});

await t.test('a user is bound by modes, ACLs and the sticky bit as the kernel binds it', async (t) => {
  const { root } = host(t);
  const image = `${root}/image`;
  const script = `mkdir tree; cd tree; mkdir closed blind sticky own own/other; mkdir -m 777 shared
    for name in public secret grouped granted masked denied closed/f blind/f sticky/f own/mine own/foreign own/suid
    do echo x > $name; done
    chmod 700 closed; chmod 711 blind; chmod 1777 sticky; chmod 600 secret granted masked; chmod 660 grouped
    chgrp 2000 grouped; chown 1000:2000 own own/mine; chown 1000:0 own/foreign; chmod 6777 own/suid
    setfacl -m u:1000:rw granted; setfacl -m g:2000:rw,m::r masked; setfacl -m u:1000:- denied
    cd ..; chmod 755 .; mke2fs -q -t ext4 -d tree image 8M >/dev/null`;
  run('sh', ['-ec', script], { cwd: root });
  const paths =
    'public secret grouped granted masked denied closed/f blind blind/f sticky/f own/mine own/foreign own/suid own/other';
  const steps = {
    read: (fs, path) => fs.readFile(path),
    list: (fs, path) => fs.readdir(path),
    append: (fs, path) => fs.appendFile(path, 'x'),
    create: (fs, path) => fs.mkdir(`${path}-new`),
    chmod: (fs, path) => fs.chmod(path, 0o2755),
    utimes: (fs, path) => fs.utimes(path, 1, 1),
    giveAway: (fs, path) => fs.chown(path, 0, -1),
    chgrp: (fs, path) => fs.chown(path, -1, 2000),
    move: (fs, path, top) => fs.rename(path, `${top}/shared/moved`),
    unlink: (fs, path) => fs.unlink(path),
  };
  async function attempts(fs, top) {
    const results = {};
    for (const [name, step] of Object.entries(steps)) {
      for (const path of paths.split(' ')) {
        const result = await outcome(step(fs, `${top}/${path}`, top));
        const { mode, uid, gid } = await fs.stat(`${top}/${path}`).catch(() => ({}));
        results[`${name} ${path}`] = `${result} ${mode?.toString(8)} ${uid}:${gid}`;
      }
    }
    return results;
  }
  await (await volumeOn(t, image)).fs.close();
  const volume = await volumeOn(t, image, { user: { uid: 1000, gid: 2000 } });
  const ours = await attempts(volume.fs, '');
  process.setgroups([]);
  process.setegid(2000);
  process.seteuid(1000);
  const theirs = await attempts(promises, `${root}/tree`).finally(
    () => (process.seteuid(0), process.setegid(0)),
  );
  t.strictSame(ours, theirs);
  t.match(ours, { 'read secret': /^EACCES/, 'append granted': /^ok/, 'unlink sticky/f': /^EPERM/ });
  await volume.finish();
});
