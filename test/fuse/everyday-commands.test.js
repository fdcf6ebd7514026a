// What ls, ln, mv, rm and df show on a mount.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertClean, attempt, mke2fs, run } from '../support/images.js';
import { TRANSPORTS, df, mkfs, mount, mountWithKernel } from '../support/mounts.js';

const IMAGES = {
  'our ext4': (t) => mkfs(t, '64M'),
  'ext2 from mke2fs': (t) => mke2fs(t, { type: 'ext2', blockSize: 1024, args: ['-E', 'root_owner'] }),
};

function list(directory) {
  const lines = run('ls', ['-li', '--time-style=+', directory]).trim().split('\n').slice(1);
  return Object.fromEntries(
    lines.map((line) => {
      const [inode, mode, links, , , size, name] = line.trim().split(/ +/);
      return [
        name,
        { inode: Number(inode), mode: mode.slice(0, 10), links: Number(links), size: Number(size) },
      ];
    }),
  );
}

/** The kernel forgets a deleted inode in the background, and only then is its space free. */
async function settledCounts(directory, expected) {
  for (let tries = 0; tries < 200 && df(directory).freeInodes !== expected.freeInodes; tries++) {
    await new Promise((resolve) => setTimeout(resolve, 25));
  }
  return df(directory);
}

process.umask(0o022);

for (const transport of TRANSPORTS) {
  for (const [name, make] of Object.entries(IMAGES)) {
    await t.test(`${transport}, ${name}: ls -li follows ln, mv and rm`, async (t) => {
      const image = make(t);
      const { directory, unmount } = await mount(t, image, transport);
      const inside = (program, ...args) => run(program, args, { cwd: directory });
      inside('mkdir', '-p', 'left/inner', 'right');
      fs.writeFileSync(path.join(directory, 'file'), 'hello');
      const { file } = list(directory);
      t.match(file, { mode: '-rw-r--r--', links: 1, size: 5 }, 'a new file');

      inside('ln', 'file', 'hard');
      inside('ln', '-s', 'file', 'soft');
      inside('mkfifo', 'pipe');
      const linked = { ...file, links: 2 };
      t.match(list(directory), { file: linked, hard: linked }, 'hard links share an inode');
      t.match(list(directory), { soft: { mode: 'lrwxrwxrwx', size: 4 }, pipe: { mode: 'prw-r--r--' } });
      t.equal(inside('cat', 'soft'), 'hello', 'a symlink leads to its target');

      t.match(list(directory), { left: { links: 3 }, right: { links: 2 } });
      inside('mv', 'left/inner', 'hard', 'right');
      t.match(
        list(directory),
        { left: { links: 2 }, right: { links: 3 } },
        'a directory takes its link along',
      );
      t.same(list(path.join(directory, 'right')).hard, linked, 'mv keeps the inode');

      fs.writeFileSync(path.join(directory, 'newer'), 'replaced');
      inside('mv', 'newer', 'file');
      t.equal(inside('cat', 'file', 'right/hard'), 'replacedhello', 'mv replaces one name only');
      t.same(list(path.join(directory, 'right')).hard, file, 'the replaced inode loses a link');

      t.match(attempt('rmdir', ['right'], { cwd: directory }).stderr, /not empty/);
      inside('rm', '-r', 'right');
      const listing = list(directory);
      t.same(Object.keys(listing), ['file', 'left', 'lost+found', 'pipe', 'soft'], 'rm -r removes a tree');
      await unmount();
      assertClean(t, image);
      t.same(
        list(mountWithKernel(t, image, { readOnly: true }).directory),
        listing,
        'the kernel lists the same',
      );
    });

    await t.test(
      `${transport}, ${name}: df counts what is stored, and deleting gives it all back`,
      async (t) => {
        const image = make(t);
        const { directory, unmount } = await mount(t, image, transport);
        const before = df(directory);
        const tree = path.join(directory, 'tree');
        fs.mkdirSync(tree);
        for (let index = 0; index < 300; index++) fs.writeFileSync(path.join(tree, `file-${index}`), 'x');
        fs.writeFileSync(path.join(tree, 'large'), randomBytes(5 << 20));
        fs.symlinkSync('long/'.repeat(40), path.join(tree, 'link'));
        run('sync', [path.join(tree, 'large')]);

        const filled = df(directory);
        t.equal(before.freeInodes - filled.freeInodes, 303, 'df -i counts each inode');
        t.equal(filled.used - before.used, parseInt(run('du', ['-sB1', tree])), 'df agrees with du');
        run('rm', ['-r', tree]);
        t.same(await settledCounts(directory, before), before, 'the counts are back where they began');
        await unmount();
        assertClean(t, image);

        const { size, used, inodes, freeInodes } = df(
          mountWithKernel(t, image, { readOnly: true }).directory,
        );
        t.has(before, { size, used, inodes, freeInodes }, 'the kernel counts the same');
      },
    );
  }
}
