// A copy over a file leaves what a write in place would.
import fs from 'node:fs';
import t from 'tap';
import { openImage } from '../../dist/index.js';
import { shell } from '../support/commands.js';
import { assertClean, mke2fs, run } from '../support/images.js';
import { mountWithKernel } from '../support/mounts.js';
import { workspace } from './support.js';

const DRESS = `
  cd "$1"; shift
  setfacl -d -m u:99:rwx .
  for name; do
    echo old > $name; setfacl -b $name; chown 70:71 $name; chmod 4750 $name
    [ $name = plain ] && continue
    setfacl -m u:72:rw $name
    setfattr -n security.selinux -v u:object_r:demo:s0 $name
    setfattr -n user.long -v "$(printf %0300d 0)" $name
    chattr +d $name; setcap cap_net_raw+p $name
  done`;
const DESCRIBE = `
  cd "$1"; shift
  stat -c '%n %u:%g %a' "$@"; lsattr "$@"; getfattr -dm- "$@" | sort`;

function inKernel(t, image, script, names) {
  const { directory, unmount } = mountWithKernel(t, image);
  const sudo = process.getuid() === 0 ? '' : 'sudo -n';
  const output = shell(`${sudo} sh -ec "$@"`, script, 'sh', directory, ...names);
  unmount();
  return output;
}

t.test('owner, flags, label and an ACL with its mode stay, and capabilities go', async (t) => {
  const { at, converse, image } = workspace(t, { new: 'new\n', 'tree/merged': 'new\n' });
  fs.chmodSync(at('new'), 0o604);
  fs.renameSync(mke2fs(t, { size: '8M' }), image);
  const names = ['in', 'across', 'joined', 'merged', 'plain', 'added', 'written', 'guest'];
  inKernel(t, image, DRESS, names);
  run('cp', [image, at('model.img')]);
  const writeInPlace =
    'cd "$1"; chmod u-s guest; chmod 604 plain; shift; for name; do echo new > $name; done';
  const expected = inKernel(t, at('model.img'), `(${writeInPlace}); ${DESCRIBE}`, names);
  t.match(expected, /security.selinux/);
  t.notMatch(expected, /security.capability/);

  const lines = ['incp new in', 'incp new source', 'cp source across', 'xcp source source joined'];
  lines.push('incp -r tree/. /', 'incp new plain', 'add added source', 'chmod 777 /', 'login 72');
  converse([...lines.map((line) => [line, 'OK']), ['incp new guest', 'OK'], ['cat guest', 'new']]);
  const volume = await openImage(image);
  await volume.writeFile('/written', 'new\n');
  await volume.close();
  assertClean(t, image);
  t.equal(inKernel(t, image, DESCRIBE, names), expected);
});

t.test('without room for the attributes, no file is replaced', async (t) => {
  const { converse, image } = workspace(t, { 'tree/plain': '', 'tree/wide': '' });
  fs.renameSync(mke2fs(t, { size: '2M', blockSize: 1024, features: '^has_journal' }), image);
  inKernel(t, image, DRESS, ['plain', 'wide']);
  converse([['incp -r tree /', 'OK']]);
  const volume = await openImage(image);
  await volume.writeFile('/plain', 'old\n');
  await volume.writeFile('/spare', 'x');
  for (const size of [65_536, 1024]) {
    await t.rejects(async () => {
      for (;;) await volume.appendFile('/filler', Buffer.alloc(size, 1));
    }, /ENOSPC/);
  }
  await volume.unlink('/spare');
  await volume.close();
  converse([
    ['cp tree/. /', 'NO SPACE'],
    ['cat plain', 'old'],
  ]);
  assertClean(t, image);
});
