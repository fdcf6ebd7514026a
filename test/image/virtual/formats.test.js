// Every container, and addresses, through the commands and the library.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { format as formatImage, mount, openImage } from '../../../dist/index.js';
import { assertRefused, INODEFS, inodefs, tryInodefs } from '../../support/commands.js';
import { makeDisk, MIB } from '../../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../../support/images.js';
import { mountPoint } from '../../support/mounts.js';
import { makeStage, runAsNobody } from '../../support/unprivileged.js';
import { assertSound, convert, startQemuNbd } from '../../support/virtual-disks.js';

const source = scratch(t);
const contents = Buffer.alloc(3 * MIB + 5, 'virtual');
fs.writeFileSync(path.join(source, 'file'), contents);
const filled = (t) => mke2fs(t, { size: '32M', blockSize: 1024, args: ['-d', source] });

for (const [format, options] of [
  ['qcow2'],
  ['vhdx', 'block_size=1M'],
  ['vmdk'],
  ['vdi'],
  ['vpc'],
  ['vpc', 'subformat=fixed'],
]) {
  await t.test(`${format} ${options ?? ''} is read, written, and formatted within`, async (t) => {
    const file = convert(filled(t), format, options);
    const volume = await openImage(file);
    await volume.writeFile('/copy', await volume.readFile('/file'));
    await volume.close();
    t.ok(debugfs(assertSound(t, file, format), 'cat /copy').includes(contents));
    await t.rejects(formatImage(file), { code: 'EEXIST' });
    await t.rejects(formatImage(file, { size: '64M' }), { code: 'ENOSPC' });
    await formatImage(file, { force: true, from: source, label: 'again' });
    t.match(debugfs(assertSound(t, file, format), 'stats'), /again/);
    await formatImage(file, { force: true, size: '64M', onWarning() {} });
    t.equal(fs.statSync(file).size, 64 * 2 ** 20, 'a volume too large for the disk replaces the file');
    assertClean(t, file);
  });
}

/** `image` holds a filled volume with a wrong link count. */
function useEveryCommand(t, image) {
  t.equal(tryInodefs('check', image).status, 4);
  t.equal(tryInodefs('check', '--repair', image).status, 1);
  inodefs('incp', image, path.join(source, 'file'), '/copy');
  t.ok(run(INODEFS, ['export', image], { encoding: 'buffer' }).includes(contents));
  inodefs('defrag', image, '--compact');
  t.match(inodefs('resize', image, '24M'), /-> 24 MiB/);
  assertRefused(t, tryInodefs('resize', image, '64M'), /holds only/);
  const script = `check\nformat 20MB\nincp ${source}/file /new\nrm /new\nmkdir /made\n`;
  t.equal(run(INODEFS, [image], { input: script }).match(/^OK$/gm).length, 5);
  t.match(inodefs('trim', image), /trimmed/);
}

function damaged(t) {
  const raw = filled(t);
  debugfs(raw, 'set_inode_field /file links_count 5', { write: true });
  return convert(raw, 'qcow2');
}

await t.test('every command works on a qcow2 file, and trim frees its clusters', async (t) => {
  const file = damaged(t);
  useEveryCommand(t, file);
  t.match(debugfs(assertSound(t, file, 'qcow2'), 'ls'), /made/);
  t.ok(fs.statSync(file).blocks * 512 < contents.length);
});

await t.test('every command works on an address, which has one writer', async (t) => {
  const file = damaged(t);
  const { address, socket, stop } = startQemuNbd(t, file, 'qcow2', '--discard=unmap', '--shared=4');
  useEveryCommand(t, address);
  inodefs('mkfs', address, '--force', '--from', source);
  const volume = await openImage(address);
  await t.rejects(openImage(address.replace('/socket', '/./socket')), { code: 'EBUSY' });
  await volume.close();

  const directory = mountPoint(t);
  run(INODEFS, ['mount', 'nbd+unix://?socket=socket', directory], { cwd: path.dirname(socket) });
  run('cp', [path.join(directory, 'file'), path.join(directory, 'mounted')]);
  assertRefused(t, tryInodefs('ls', address), /is mounted on/);
  run('fusermount3', ['-u', directory]);
  t.match(inodefs('ls', address), /mounted/, 'the next command waits for the driver');
  await stop();
  assertSound(t, file, 'qcow2');
});

await t.test('a bad address, a missing export and a read-only one are named', async (t) => {
  const { address } = startQemuNbd(t, filled(t), 'raw', '--read-only');
  assertRefused(t, tryInodefs('ls', 'nbd+unix:///'), /is neither nbd:/);
  assertRefused(t, tryInodefs('mkfs', `${address}-not`, '8M'), /no such socket/);
  assertRefused(t, tryInodefs('ls', address.replace('///', '///other')), /cannot reach.*other/);
  assertRefused(t, tryInodefs('trim', address), /exports it read-only/);
  const volume = await openImage(address, { onWarning: () => {} });
  t.ok(volume.readOnly);
  await volume.close();
});

await t.test('one partition is formatted and mounted, under a name that QEMU could misread', async (t) => {
  const raw = makeDisk(t, ['label: gpt', '1M,15M', '16M,32M'], { first: [1, 15] });
  const file = convert(raw, 'qcow2');
  const [cwd, name] = [path.dirname(file), 'json:{"driver":"null-co"},file=x $(y)'];
  fs.linkSync(file, path.join(cwd, name));
  run(INODEFS, ['mkfs', name, '--partition', 2], { cwd });
  const directory = mountPoint(t);
  const mounted = await mount(path.join(cwd, name), directory, { partition: 2 });
  run('cp', [path.join(source, 'file'), directory]);
  await mounted.unmount();
  const back = assertSound(t, file, 'qcow2', 16 * MIB);
  t.ok(debugfs(`${back}?offset=${16 * MIB}`, 'cat /file').includes(contents));
  t.equal(attempt('cmp', ['-n', 16 * MIB, raw, back]).status, 0, 'nothing before it has changed');
});

for (const [format, options] of [['qcow2'], ['vpc', 'subformat=fixed,force_size']]) {
  await t.test(`the last partition grows within a ${format} disk, and no further`, async (t) => {
    const file = convert(makeDisk(t, ['label: gpt', '1M,15M'], { root: [1, 15] }), format, options);
    assertRefused(t, tryInodefs('resize', file, '80M', '--disk'), /qemu-img resize/);
    inodefs('resize', file, '40M', '--disk');
    t.match(run('sfdisk', ['--dump', assertSound(t, file, format, MIB)]), /size= *81920/);
  });
}

await t.test('a user without rights fills a qcow2 disk to the brim', async (t) => {
  const stage = makeStage(t);
  const file = convert(mke2fs(t, { size: '8M' }), 'qcow2', undefined, path.join(stage, 'home/disk'));
  const script = `
    inodefs mount home/disk tools/mounted -o fakeroot,discard
    cat /dev/zero 2>&1 >tools/mounted/full || inodefs umount tools/mounted
    qemu-img check -q home/disk`;
  t.match(runAsNobody(stage, script), /No space left/);
  assertSound(t, file, 'qcow2');
});

await t.test('a compressed VMDK is read, and never written', async (t) => {
  const file = convert(filled(t), 'vmdk', 'subformat=streamOptimized');
  t.ok(inodefs('cat', file, '/file') === contents.toString());
  assertRefused(t, tryInodefs('mkfs', file), /compressed VMDK, which can only be read/);
});

await t.test('the package that is missing is named, by the command and by doctor', async (t) => {
  const file = convert(filled(t), 'qcow2');
  const withoutPrograms = (...args) =>
    attempt(process.execPath, [INODEFS, ...args], { env: { PATH: source } });
  assertRefused(t, withoutPrograms('ls', file), /install the qemu-utils package/);
  t.match(withoutPrograms('doctor').stdout, /note +virtual disks: .*qemu-utils/);

  const folder = scratch(t);
  fs.writeFileSync(path.join(folder, 'libnbd.so.0'), 'no library');
  const options = { env: { ...process.env, LD_LIBRARY_PATH: folder } };
  assertRefused(t, attempt(INODEFS, ['ls', file], options), /install the libnbd0 package/);
  t.match(attempt(INODEFS, ['doctor'], options).stdout, /note +network disks: .*libnbd0/);
});
