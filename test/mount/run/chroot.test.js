import fs from 'node:fs';
import t from 'tap';
import { debugfs, run } from '../../support/images.js';
import { makeSystem } from '../../support/system-image.js';

const RESOLVER = 'nameserver 192.0.2.1\n';
const setup = `printf '${RESOLVER}' >tools/resolver; mount --bind tools/resolver /etc/resolv.conf`;
const LOOK = `inodefs run img --chroot -- sh -ec '
  ls -l / /etc/ >/dev/null; cat /etc/resolv.conf /proc/self/comm; echo $HOME $PWD $TMPDIR
  [ -c /dev/urandom -a -c /dev/ptmx -a -w /dev/shm -a ! -e /dev/fuse -a ! -w /etc/resolv.conf ]'`;
const SEEN = `${RESOLVER}cat\n/root /\n`;

/** Every name with its inode, mode, owners and size, and when each directory last changed. */
const describe = (image) =>
  debugfs(
    image,
    ['/', '/etc/', '/dev', '/proc'].flatMap((name) => [`ls -p ${name}`, `stat ${name}`]),
  ).replace(/^ *(atime|Inode checksum):.*/gm, '');

const LAYOUTS = {
  'has its own': (tree) => {
    for (const name of ['proc', 'dev']) fs.mkdirSync(`${tree}/${name}`);
    fs.writeFileSync(`${tree}/etc/resolv.conf`, 'its own');
  },
  'lacks them': () => undefined,
  'has dangling symlinks': (tree) => {
    for (const name of ['proc', 'dev', 'etc/resolv.conf'])
      fs.symlinkSync('../run/missing', `${tree}/${name}`);
  },
};
for (const [layout, prepare] of Object.entries(LAYOUTS)) {
  await t.test(`/proc, /dev and resolv.conf leave no trace in an image that ${layout}`, async (t) => {
    const { follow, image } = makeSystem(t, prepare);
    const before = describe(image);
    t.equal(follow(`${LOOK}; left`, { setup }), SEEN);
    t.equal(describe(image), before);
  });
}

await t.test('they work without subordinate ids, for root, and on a full volume', async (t) => {
  const { follow } = makeSystem(t);
  t.match(
    follow(`! inodefs run img -- cp /dev/zero full; ${LOOK}`, { setup, ids: 0 }),
    /No space[^]*cat\n\/root \/\n$/,
  );
  t.equal(follow(LOOK, { setup, asRoot: true }), SEEN);
});

await t.test("the image's symlinks never lead to the host", async (t) => {
  const { follow, stage, image } = makeSystem(t);
  const outside = `${stage}/home/outside`;
  fs.mkdirSync(outside);
  const folders = outside.split('/').map((_, index, names) => names.slice(0, index + 1).join('/'));
  const links = ['etc', 'proc', 'dev', `${outside}/resolv.conf`].map((name) => `symlink ${name} ${outside}`);
  const commands = [
    'rm etc/shadow',
    'rmdir etc',
    ...folders.slice(1).map((name) => `mkdir ${name}`),
    ...links,
  ];
  debugfs(image, commands, { write: true });
  t.equal(follow(LOOK, { setup }), SEEN);
  t.strictSame(fs.readdirSync(outside), []);
});

await t.test('what is made at the top stays, even /etc', async (t) => {
  const { follow, ownerOf } = makeSystem(t, (tree) => fs.rmSync(`${tree}/etc`, { recursive: true }));
  t.equal(follow(`echo 'mkdir /etc; chown 7:8 /etc' | inodefs run img --chroot`), '');
  t.equal(ownerOf('etc'), '7:8');
});

await t.test('it says why a program cannot start', async (t) => {
  const { follow } = makeSystem(t, (tree) => {
    const program = fs.readFileSync('/bin/cat');
    const add = (name, contents) => fs.writeFileSync(`${tree}/bin/${name}`, contents, { mode: 0o755 });
    add('unlinked', Buffer.from(program.toString('latin1').replace('/ld-', '/ld_'), 'latin1'));
    program.writeUInt16LE(0x7777, 18); // No host has an emulator for this processor.
    add('foreign', program);
    add('script', '#!/bin/foreign\n');
    add('orphan', '#!/bin/perl\n');
    run('rm', [`${tree}/bin/sh`]);
  });
  const lines = follow(
    'for name in foreign script unlinked orphan node ""; do try inodefs run img --chroot $name; done',
  );
  t.match(lines.trimEnd().split(/(?<=status \d+)\n/), [
    /^inodefs: cannot run \/bin\/foreign: .* processor type 30583.*qemu-user-static.*binfmt.*\nstatus 126$/,
    /^inodefs: cannot run \/bin\/script: it needs \/bin\/foreign, but .*binfmt.*\nstatus 126$/,
    /^inodefs: cannot run \/bin\/unlinked: its interpreter \S+ld_\S+ does not exist\nstatus 126$/,
    /^inodefs: cannot run \/bin\/orphan: its interpreter \/bin\/perl does not exist\nstatus 126$/,
    /^inodefs: node: command not found in the image\nstatus 127$/,
    /^inodefs: the image has no shell .*\nstatus 127$/,
  ]);
});
