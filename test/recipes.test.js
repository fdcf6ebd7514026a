// Runs the commands of the README and of docs/recipes.md as they stand there.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { INODEFS, inodefs } from './support/commands.js';
import { dockerSave } from './support/containers.js';
import { makeDisk, MIB, patch } from './support/disks.js';
import { assertClean, debugfs, mke2fs, run, scratch } from './support/images.js';
import { makeSystem } from './support/system-image.js';
import { makeStage, runAsNobody } from './support/unprivileged.js';
import { assertSound, convert } from './support/virtual-disks.js';

const page = fs.readFileSync(new URL('../docs/recipes.md', import.meta.url), 'utf8');

const blocksOf = (text) => [...text.matchAll(/```sh\n(.*?)```/gs)].map(([, commands]) => commands);
const recipe = (title) => blocksOf(page.split('\n## ').find((text) => text.startsWith(title))).join('');

function follow(title, directory) {
  const script = recipe(title);
  const env = { ...process.env, PATH: `${path.dirname(INODEFS)}:${process.env.PATH}` };
  return run('sh', ['-ec', script], { cwd: directory, env });
}

const root = scratch(t);
fs.mkdirSync(path.join(root, 'etc'));
fs.writeFileSync(path.join(root, 'etc/hostname'), 'raspberrypi\n');
fs.writeFileSync(path.join(root, 'etc/hosts'), '127.0.0.1 localhost\n');

await t.test('edit a Raspberry Pi image', async (t) => {
  const stage = makeStage(t);
  const directory = path.join(stage, 'home');
  const image = path.join(directory, 'raspios.img');
  const disk = makeDisk(t, ['label: dos', '1M,7M,c', '8M,32M,83']);
  run('mke2fs', ['-qFt', 'ext4', '-d', root, '-E', `offset=${8 * MIB}`, disk, '32M']);
  fs.writeFileSync(`${image}.xz`, run('xz', ['-0c', disk], { encoding: 'buffer' }));
  t.equal(
    runAsNobody(stage, `cd home; ${recipe('Edit a Raspberry Pi')}`),
    '127.0.0.1 localhost\n127.0.1.1 kitchen\n',
  );
  t.equal(inodefs('cat', image, '/etc/hostname'), 'kitchen\n');
  const partition = path.join(directory, 'partition');
  fs.writeFileSync(partition, fs.readFileSync(image).subarray(8 * MIB, 40 * MIB));
  t.match(debugfs(partition, 'stat /etc/hostname'), new RegExp(`User: +${process.getuid()} `));
  assertClean(t, partition);
});

await t.test("the README's first screen", async (t) => {
  const readme = fs.readFileSync(new URL('../README.md', import.meta.url), 'utf8').split('\n## ')[0];
  const script = blocksOf(readme).filter((commands) => commands.startsWith('inodefs'));
  const system = makeSystem(t, (tree) => fs.writeFileSync(`${tree}/etc/hostname`, 'localhost\n'));
  const disk = convert(system.image, 'qcow2', '', path.join(system.stage, 'home/vm.qcow2'));
  const output = system.follow(
    `mv img debian.img; mkdir docs; echo text >docs/page\n${script.join('')}mv debian.img img`,
  );
  t.match(output, /page[^]*\n0\n$/);
  t.equal(system.read('etc/hostname'), 'kitchen\n');
  t.equal(system.ownerOf('etc/hostname'), `${process.getuid()}:${process.getgid()}`);
  for (const name of ['disk.img', 'docs.img']) assertClean(t, path.join(system.stage, 'home', name));
  assertSound(t, disk, 'qcow2');
});

await t.test("run a system image's own programs", async (t) => {
  const system = makeSystem(t);
  const script = `mv img debian.img; echo hello >index.html\n${recipe('Run a system')}mv debian.img img`;
  t.match(system.follow(script), /^-rw-r--r-- 1 33 33 6 .*index.html\n$/);
  t.equal(system.ownerOf('var/www/index.html'), '33:33');
});

await t.test('turn a container image into a VM root', async (t) => {
  const directory = scratch(t);
  const image = path.join(directory, 'root.img');
  const saved = dockerSave(t, { 'web:latest': [run('tar', ['cC', root, '.'], { encoding: 'buffer' })] });
  run('tar', ['cf', path.join(directory, 'container.tar'), '-C', saved, '.']);
  follow('Turn a container image', directory);
  t.match(debugfs(image, 'cat /etc/hostname'), /raspberrypi/);
  t.ok(fs.statSync(image).size < 256 * MIB, 'the image has shrunk again');
  assertClean(t, image);
});

await t.test('rescue a damaged image', async (t) => {
  const directory = scratch(t);
  const image = mke2fs(t, { size: '32M', blockSize: 1024, args: ['-d', root] });
  debugfs(image, 'unlink /etc/hosts', { write: true });
  patch(image, 1024, '\0'.repeat(1024));
  fs.renameSync(image, path.join(directory, 'damaged.img'));
  t.match(follow('Rescue a damaged', directory), /status 4\n.*status 1\n.*FILE: /s);
  t.match(run('tar', ['xOf', path.join(directory, 'rescued.tar')]), /127.0.0.1 localhost/);
  assertClean(t, path.join(directory, 'rescue.img'));
});

await t.test('give a Raspberry Pi image more room, and shrink it again', async (t) => {
  const disk = makeDisk(t, ['label: dos', '1M,7M,c', '8M,8M,83'], { rootfs: [8, 8] });
  const directory = path.dirname(disk);
  const image = path.join(directory, 'raspios.img');
  const video = 'frame'.repeat(2 * MIB);
  fs.renameSync(disk, image);
  fs.writeFileSync(path.join(directory, 'video.mp4'), video);
  for (const [title, least, most] of [
    ['Give a Raspberry Pi', 1040, 1040],
    ['Shrink a Raspberry Pi', 118, 140],
  ]) {
    follow(title, directory);
    const size = fs.statSync(image).size / MIB;
    t.ok(size >= least && size <= most, `the image has ${size} MiB`);
    t.match(run('sfdisk', ['-V', image]), /No errors detected/);
    assertClean(t, `${image}?offset=${8 * MIB}`);
  }
  t.ok(inodefs('cat', image, '/video.mp4') === video);
});

await t.test('rescue files from a WSL disk', async (t) => {
  const directory = scratch(t);
  const image = mke2fs(t, { size: '32M' });
  const commands = ['mkdir home', 'cd home', `write ${root}/etc/hosts notes`, 'sif notes links_count 3'];
  debugfs(image, commands, { write: true });
  convert(image, 'vhdx', 'block_size=1M', path.join(directory, 'ext4.vhdx'));
  t.match(follow('Rescue files from a WSL', directory), /status 1\n.*FILE: notes/s);
  t.match(run('tar', ['xOf', path.join(directory, 'home.tar')]), /127.0.0.1 localhost/);
  assertSound(t, path.join(directory, 'rescue.vhdx'), 'vhdx');
});
