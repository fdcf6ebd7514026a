// The edges of a volume: its last blocks, its largest file, and images that ask for caution.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { writeFile } from '../../dist/core/files/file.js';
import { create, lookup } from '../../dist/core/directories/namespace.js';
import { openVolume } from '../../dist/open-volume.js';
import { patch } from '../support/disks.js';
import { assertClean, attempt, debugfs, GEOMETRIES, mke2fs, run, scratch } from '../support/images.js';
import { df, errorCode, mount, mountWithKernel, TRANSPORTS } from '../support/mounts.js';

const ROOT = 2;
const make = (volume, name, mode = 0o100644) => create(volume, ROOT, Buffer.from(name), mode).number;

for (const geometry of GEOMETRIES) {
  t.test(
    `files that grow in turn, in large or small steps, use all but the reserve: ${geometry.name}`,
    async (t) => {
      for (const step of [16 << 20, 5000]) {
        const image = mke2fs(t, { ...geometry, size: '12M' });
        const volume = openVolume(image);
        const files = [make(volume, 'a'), make(volume, 'b')];
        const append = (file) => writeFile(volume, file, Buffer.alloc(step), volume.inode(file).size);
        t.throws(
          () => {
            for (;;) files.forEach(append);
          },
          { code: 'ENOSPC' },
        );
        t.ok(volume.blocks.room < 4, 'no more is left than a block and its map would take');
        volume.close();
        assertClean(t, image);
      }
    },
  );
}

t.test('a transaction that the journal cannot hold leaves no trace, not even in the cache', async (t) => {
  const image = mke2fs(t, { blockSize: 1024, size: '8M' });
  const volume = openVolume(image);
  const before = Buffer.from(volume.inode(ROOT).bytes);
  const many = () => Array.from({ length: 1200 }, (_, index) => make(volume, `${index}`, 0o40755));
  t.throws(() => volume.transact(many), { code: 'ENOSPC', message: /journal/ });
  t.same(volume.inode(ROOT).bytes, before);
  make(volume, 'after');
  volume.close();
  assertClean(t, image);
});

t.test('without huge_file, the largest file that we allow is one that the kernel opens', async (t) => {
  for (const options of [{ type: 'ext3' }, { features: '^huge_file' }]) {
    const image = mke2fs(t, { size: '16M', ...options });
    const volume = openVolume(image);
    const file = make(volume, 'file');
    let largest;
    t.throws(() => writeFile(volume, file, Buffer.from('x'), 2 ** 41), { code: 'EFBIG' });
    try {
      writeFile(volume, file, Buffer.from('x'), 2 ** 41);
    } catch ({ message }) {
      largest = Number(/at most (\d+)/.exec(message)[1]);
    }
    t.ok(largest > 0.99 * 2 ** 41);
    t.equal(writeFile(volume, file, Buffer.from('xy'), largest - 1), 1);
    volume.close();
    const kernel = mountWithKernel(t, image, { readOnly: true });
    t.equal(fs.statSync(path.join(kernel.directory, 'file')).size, largest);
    kernel.unmount();
    assertClean(t, image);
  }
});

t.test("an unknown revision, and the Hurd's inodes, are not written", async (t) => {
  for (const [field, pattern] of Object.entries({ 'rev_level 2': /revision 2/, 'creator_os 1': /Hurd/ })) {
    const image = mke2fs(t, { type: 'ext2', size: '4M' });
    debugfs(image, `ssv ${field}`, { write: true });
    const volume = openVolume(image, { warn: (message) => t.match(message, pattern) });
    t.throws(() => make(volume, 'file'), { code: 'EROFS' });
    volume.close();
  }
});

t.test("new inodes follow the superblock's wishes for their group and their extra room", async (t) => {
  const image = mke2fs(t, { size: '8M' });
  debugfs(image, ['ssv default_mount_opts 2', 'ssv want_extra_isize 64', 'sif / gid 77'], { write: true });
  const volume = openVolume(image);
  make(volume, 'file');
  volume.close();
  t.match(debugfs(image, 'stat file'), /Group: +77.*extra inode fields: 64/s);
  assertClean(t, image);
});

t.test('impossible counts and sizes are corruption', async (t) => {
  for (const field of ['free_blocks_count', 'free_inodes_count', 'used_dirs_count']) {
    const image = mke2fs(t, { type: 'ext2', size: '4M' });
    debugfs(image, `set_bg 0 ${field} 65535`, { write: true });
    t.throws(() => openVolume(image), { code: 'EUCLEAN', message: /impossible counts/ });
  }
  const clustered = mke2fs(t, { size: '8M' });
  debugfs(clustered, 'ssv clusters_per_group 64', { write: true });
  t.throws(() => openVolume(clustered), { code: 'EUCLEAN', message: /cluster size/ });
  const image = mke2fs(t, { size: '8M' });
  debugfs(image, ['write /dev/null file', 'sif file size_hi 0x90000000'], { write: true });
  const volume = openVolume(image, { readOnly: true });
  t.throws(() => lookup(volume, ROOT, Buffer.from('file')), { code: 'EUCLEAN' });
  volume.close();
});

t.test("an error that the journal records moves to the volume's state", async (t) => {
  const image = mke2fs(t, { size: '16M' });
  patch(image, Number(debugfs(image, 'bmap <8> 0').split('\n')[1]) * 4096 + 0x20, '\xff\xff\xff\xfb');
  const warnings = [];
  const volume = openVolume(image, { warn: (message) => warnings.push(message) });
  make(volume, 'file');
  volume.close();
  t.match(warnings, [/having errors/]);
  t.match(debugfs(image, 'stats -h'), /state:.*with errors/);
  openVolume(image).close();
  t.match(debugfs(image, 'stats -h'), /state: +clean\n/, 'and the check at the next open clears it');
  assertClean(t, image);
});

t.test('a listing does not hand out a reserved inode', async (t) => {
  const image = mke2fs(t, { size: '16M' });
  debugfs(image, 'ln <8> journal', { write: true });
  const { directory } = await mount(t, image, 'kernel', ['-o', 'ro']);
  t.match(attempt('ls', ['-l', directory]).stdout, /\? journal/);
  t.ok(errorCode(() => fs.statSync(path.join(directory, 'journal'))));
});

for (const transport of TRANSPORTS) {
  t.test(`${transport}: inline data counts as stored, so tar -S does not take it for a hole`, async (t) => {
    const source = scratch(t);
    fs.writeFileSync(path.join(source, 'file'), 'x'.repeat(700));
    const image = mke2fs(t, { size: '16M', features: 'inline_data', args: ['-I', 1024, '-d', source] });
    const { directory, unmount } = await mount(t, image, transport);
    t.equal(run('sh', ['-c', 'tar cS file | tar xO'], { cwd: directory }), 'x'.repeat(700));
    await unmount();
    t.match(debugfs(image, 'stats -h'), /Mount count: +1\n/, 'and the mount is counted');
    assertClean(t, image);
  });
}

t.test('df counts blocks, not clusters, on bigalloc', async (t) => {
  const image = mke2fs(t, { features: 'bigalloc', args: ['-m', 0] });
  const { directory } = await mount(t, image);
  t.equal(df(directory).available, /Free blocks: +(\d+)/.exec(debugfs(image, 'stats -h'))[1] * 4096);
});
