import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { parseMountOptions } from '../../dist/mount/options.js';
import { assertRefused, INODEFS, inodefs, shell, tryInodefs } from '../support/commands.js';
import { makeDisk, MIB } from '../support/disks.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { mkfs, mount, mountPoint, TRANSPORTS } from '../support/mounts.js';

const flagsOf = (directory) => run('findmnt', ['-no', 'VFS-OPTIONS', '-M', directory]).trim();

t.test('the later option wins, and those of fstab change nothing', async (t) => {
  const later = parseMountOptions(['ro,noatime,suid,uid=1', 'rw,strictatime,nosuid,uid=2,offset=1M']);
  t.has(later, { readOnly: false, atime: 'strictatime', suid: false, uid: 2, offset: MIB });
  const fstab = 'defaults,noauto,user,user=me,nofail,_netdev,x-systemd.automount,comment=a';
  t.same(parseMountOptions([fstab]), parseMountOptions([]));
  for (const word of ['constructor', 'toString=1', 'ro=1', 'uid', 'uid=', 'gid=4294967295', 'offset=far']) {
    t.throws(() => parseMountOptions([word]), { code: 'EINVAL' }, word);
  }
});

for (const transport of TRANSPORTS) {
  t.test(`${transport}: a mount is nosuid and nodev unless asked otherwise`, async (t) => {
    const image = mke2fs(t);
    const expected = {
      defaults: 'rw,nosuid,nodev,relatime',
      'ro,suid,dev,noexec,noatime': 'ro,noexec,noatime',
    };
    for (const [options, flags] of Object.entries(expected)) {
      const { directory, unmount } = await mount(t, image, transport, ['-o', options]);
      t.equal(flagsOf(directory), flags);
      await unmount();
    }
    assertClean(t, image);
  });

  t.test(`${transport}: two partitions are mounted at once, by number and by offset`, async (t) => {
    const table = ['label: gpt', 'start=1MiB,size=16MiB', 'start=20MiB,size=16MiB'];
    const disk = makeDisk(t, table, { one: [1, 16], two: [20, 16] });
    assertRefused(t, tryInodefs('mount', disk, mountPoint(t)), /--partition/);
    const mounts = {
      1: await mount(t, disk, transport, ['--partition', 1]),
      20: await mount(t, disk, transport, ['-o', 'offset=20M']),
    };
    for (const [start, { directory, unmount }] of Object.entries(mounts)) {
      shell('echo "$2" > "$1/start"', directory, start);
      await unmount();
      const partition = `${disk}?offset=${start * MIB}`;
      t.match(debugfs(partition, 'cat /start'), new RegExp(`^${start}$`, 'm'));
      assertClean(t, partition);
    }
  });
}

t.test('norecovery shows a crashed image as it lies, and changes nothing', async (t) => {
  const image = mke2fs(t, { size: '16M' });
  const crashed = await mount(t, image, 'kernel', ['--writeback-interval', 3600]);
  shell('touch "$1/logged"; sync "$1/logged"', crashed.directory);
  crashed.driver.kill('SIGKILL');
  await crashed.exited;
  const before = fs.readFileSync(image);
  for (const [options, names] of Object.entries({ norecovery: 'lost+found\n', ro: 'logged\nlost+found\n' })) {
    const { directory, unmount } = await mount(t, image, 'kernel', ['-o', options]);
    t.equal(run('ls', [directory]), names);
    t.match(flagsOf(directory), /^ro,/);
    await unmount();
  }
  t.ok(before.equals(fs.readFileSync(image)));
});

t.test('discard gives a deleted file back to the host', async (t) => {
  const image = mke2fs(t);
  const { directory, unmount } = await mount(t, image, 'kernel', ['-o', 'discard']);
  shell('head -c 16M /dev/urandom > "$1/file"; sync "$1/file"', directory);
  const { blocks } = fs.statSync(image);
  shell('rm "$1/file"', directory);
  await unmount();
  t.ok((blocks - fs.statSync(image).blocks) * 512 > 15 * MIB);
  assertClean(t, image);
});

t.test('--grow lets a volume take more than it was made for', async (t) => {
  const image = mkfs(t, '16M');
  const { directory, unmount } = await mount(t, image, 'kernel', ['--grow=64M']);
  shell('head -c 32M /dev/zero > "$1/file"', directory);
  t.throws(() => shell('head -c 40M /dev/zero > "$1/more"', directory), /No space/);
  await unmount();
  t.ok(fs.statSync(image).size <= 64 * MIB);
  assertClean(t, image);
});

t.test('only allow_other lets another user in', async (t) => {
  const image = mke2fs(t);
  for (const [options, admitted] of Object.entries({ rw: false, allow_root: false, allow_other: true })) {
    const { directory, unmount } = await mount(t, image, 'kernel', ['-o', options]);
    fs.chmodSync(path.dirname(directory), 0o755);
    shell('umask 022; echo text > "$1/file"; cat "$1/file"', directory);
    const { stdout } = attempt('cat', [`${directory}/file`], { uid: 65534, gid: 65534 });
    t.equal(stdout, admitted ? 'text\n' : '', options);
    await unmount();
  }
  assertClean(t, image);
});

t.test('uid= and gid= change the owner that is shown, not the one stored', async (t) => {
  const image = mke2fs(t);
  const { directory, unmount } = await mount(t, image, 'kernel', ['-o', 'uid=1234,gid=5678']);
  t.equal(run('stat', ['-c', '%u:%g', `${directory}/lost+found`]), '1234:5678\n');
  await unmount();
  t.match(debugfs(image, 'stat /lost+found'), /User: +0 +Group: +0/);
  assertClean(t, image);
});

t.test('mount -t fuse.inodefs and fstab', async (t) => {
  const image = path.join(scratch(t), "it's an image");
  inodefs('mkfs', image, '16M');
  const directory = mountPoint(t);
  const fstab = path.join(scratch(t), 'fstab');
  const options = 'noauto,nofail,_netdev,x-note,noatime,allow_dev';
  fs.writeFileSync(fstab, `${image.replaceAll(' ', '\\040')} ${directory} fuse.inodefs ${options} 0 0\n`);
  // mount(8) gives its helpers no PATH, so the program has to be in a standard place.
  const script = `
    mount -t tmpfs none /usr/local/sbin
    ln -s "$1" "$2" /usr/local/sbin
    mount -t fuse.inodefs "$3" "$4"
    findmnt -no VFS-OPTIONS -M "$4"
    echo kept > "$4/file"
    inodefs umount "$4"
    mount --fstab "$5" "$4"
    findmnt -no VFS-OPTIONS -M "$4"
    cat "$4/file"
    inodefs umount "$4"`;
  const namespaces = ['--mount', '--pid', '--mount-proc', '--kill-child'];
  const parameters = [INODEFS, process.execPath, image, directory, fstab];
  const output = run('unshare', [...namespaces, 'sh', '-ec', script, 'sh', ...parameters]);
  t.equal(output, 'rw,nosuid,nodev,relatime\nrw,nosuid,noatime\nkept\n');
  assertClean(t, image);
});
