// The package as people install it: outside the checkout and with no compiler.
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { assertRefused, INODEFS, shell } from './support/commands.js';
import { assertClean, attempt, debugfs, run, scratch } from './support/images.js';
import { mountPoint, TRANSPORTS } from './support/mounts.js';

const checkout = path.resolve(INODEFS, '../..');
const lock = fs.readFileSync(path.join(checkout, 'package-lock.json'), 'utf8');
const env = { ...process.env, CC: 'false', CXX: 'false', MAKE: 'false' };

/** Turns to the registry only if npm's cache lacks something. */
function npm(cwd, ...args) {
  const command = [...args, '--no-audit', '--no-fund'];
  const options = { cwd, env, timeout: 400_000 };
  const offline = attempt('npm', command, { ...options, env: { ...env, npm_config_offline: 'true' } });
  if (offline.status !== 0) run('npm', command, options);
}

const LIBRARY_USER = `
  import { format, openImage, type Volume } from 'inodefs';
  await format(process.argv[2], { size: '16M' });
  const volume: Volume = await openImage(process.argv[2]);
  await volume.writeFile('/file', 'kept');
  console.log(await volume.readFile('/file', 'utf8'));
  await volume.close();
  // @ts-expect-error The types are real ones, not any.
  export const wrong: number = volume;`;

/** A project that already has the checkout's runtime packages, so that npm needs no registry. */
function installInProject(t, source) {
  const project = scratch(t);
  fs.writeFileSync(path.join(project, 'package.json'), '{ "type": "module" }');
  const folders = Object.entries(JSON.parse(lock).packages)
    .filter(([folder, { dev }]) => folder && !dev && fs.existsSync(path.join(checkout, folder)))
    .map(([folder]) => folder);
  run('cp', ['-R', '--parents', ...folders, project], { cwd: checkout });
  npm(project, 'install', source);
  return { project, program: path.join(project, 'node_modules/.bin/inodefs') };
}

function assertFormatsAndMounts(t, program, transports = ['kernel']) {
  const image = path.join(scratch(t), 'image');
  const directory = mountPoint(t);
  run(program, ['mkfs', image, '16M']);
  for (const transport of transports) {
    run(program, ['mount', image, directory, '--transport', transport]);
    shell('echo kept > "$1/$2"', directory, transport);
    run(program, ['umount', directory]);
    t.match(debugfs(image, `cat /${transport}`), /^kept$/m, `mounts with ${transport}`);
  }
  assertClean(t, image);
}

t.test('the lock file names no registry but the public one', async (t) => {
  t.notMatch(lock, /"resolved": "(?!https:\/\/registry\.npmjs\.org\/)/);
});

t.test('from npm pack', async (t) => {
  const folder = scratch(t);
  npm(checkout, 'pack', '--ignore-scripts', '--pack-destination', folder);
  const { project, program } = installInProject(t, path.join(folder, fs.readdirSync(folder)[0]));
  assertFormatsAndMounts(t, program, TRANSPORTS);
  fs.writeFileSync(path.join(project, 'main.ts'), LIBRARY_USER);
  const types = ['--types', 'node', '--typeRoots', `${checkout}/node_modules/@types`];
  run(`${checkout}/node_modules/.bin/tsc`, ['--strict', '--module', 'nodenext', ...types, 'main.ts'], {
    cwd: project,
  });
  t.equal(run(process.execPath, [`${project}/main.js`, `${project}/image`]), 'kept\n', 'the library works');

  await t.test('without the native packages', async (t) => {
    for (const name of ['koffi', '@koromix', 'fuse-native', '@node-rs']) {
      fs.rmSync(path.join(project, 'node_modules', name), { recursive: true });
      if (name === 'koffi') await t.test('fuse-native stands in', (t) => assertFallsBack(t, program));
    }
    const image = path.join(scratch(t), 'image');
    t.equal(run(process.execPath, [`${project}/main.js`, image]), 'kept\n', 'the library works');
    t.equal(run(program, ['cat', image, '/file']), 'kept');
    run(program, ['mkfs', image, '16M', '--force']);
    run(program, ['check', image]);
    assertRefused(t, attempt(program, ['mount', image, mountPoint(t)]), /needs koffi.*package fuse-native/);
    t.match(attempt(program, ['doctor']), { status: 1, stdout: /^FAIL .*koffi/m });
    assertClean(t, image);
  });
});

async function assertFallsBack(t, program) {
  const image = path.join(scratch(t), 'image');
  const directory = mountPoint(t);
  const mounting = attempt(program, ['mount', image, directory, '--create', '16M']);
  t.match(mounting, { status: 0, stderr: /needs koffi.*slower fuse-native/ });
  run(program, ['umount', directory]);
  assertClean(t, image);
}

// npm builds a git dependency in a clone, from the cache that installing the checkout has filled.
t.test('from a git URL', async (t) => {
  const repository = scratch(t);
  const sources = [
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    '.gitignore',
    '.make',
    'bundle.js',
    'unicode-table.js',
    'bin',
    'lib',
  ];
  run('cp', ['-R', ...sources, repository], { cwd: checkout });
  const commit = 'git -c user.name=test -c user.email=test@example.invalid commit -qm sources';
  shell(`cd "$1"; git init -q; git add .; ${commit}`, repository);
  assertFormatsAndMounts(t, installInProject(t, `git+${pathToFileURL(repository)}`).program);
});

t.test('from make install', async (t) => {
  const root = path.join(scratch(t), 'a root');
  const make = (...words) =>
    run('make', ['-C', checkout, '-o', 'build', ...words, `DESTDIR=${root}`, 'PREFIX=/usr']);
  make('install');
  assertFormatsAndMounts(t, `${root}/usr/bin/inodefs`);
  t.match(fs.readFileSync(`${root}/usr/share/man/man1/inodefs.1`, 'utf8'), /^\.TH/m);
  t.notOk(fs.existsSync(`${root}/usr/bin/fuse2fs`), 'no stand-in unasked');
  fs.writeFileSync(`${root}/usr/bin/fuse2fs`, 'the real one');
  t.throws(() => make('install', 'FUSE2FS=1'), /is another program/);
  fs.rmSync(`${root}/usr/bin/fuse2fs`);
  make('install', 'FUSE2FS=1');
  t.match(run(`${root}/usr/bin/fuse2fs`, ['-V']), /^fuse2fs \(inodefs/);
  make('uninstall');
  t.equal(run('find', [root, '-not', '-type', 'd']), '');
});
