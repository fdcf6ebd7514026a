// The whole cycle needs no root. Root only sets the stage, in a private mount namespace: a FUSE
// node that anyone may open, and a view of Node and the checkout that the user can reach.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertClean, debugfs, scratch } from '../support/images.js';
import { INODEFS } from '../support/commands.js';
import { TRANSPORTS, runAsRoot } from '../support/mounts.js';

const NOBODY = 65534;

const STAGE = `
  stage=$1 checkout=$2 node=$3 transport=$4 session=$5
  cd "$stage"
  mount -t tmpfs -o mode=755 tmpfs tools
  mknod -m 666 tools/fuse c 10 229
  mount --bind tools/fuse /dev/fuse
  mkdir tools/checkout
  touch tools/node
  mount --bind -o ro "$checkout" tools/checkout
  mount --bind -o ro "$node" tools/node
  install -d -o ${NOBODY} -g ${NOBODY} tools/mounted
  exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups \\
    env -i PATH="$stage/tools:$stage/tools/checkout/bin:/usr/bin:/bin" LC_ALL=C sh -ec "$session" sh "$transport"
`;

const SESSION = `
  umask 022
  inodefs mkfs home/image 32M >&2
  inodefs mount home/image tools/mounted --transport "$1" >&2
  trap 'fusermount3 -uzq tools/mounted || true' EXIT
  mkdir tools/mounted/notes
  echo 'written without root' > tools/mounted/notes/file
  stat -c '%u:%g %a' tools/mounted tools/mounted/notes/file
  chmod 400 tools/mounted/notes/file
  tee tools/mounted/notes/file < /dev/null 2>&1 || true
  inodefs umount tools/mounted >&2
  ls -A tools/mounted
  inodefs mount home/image tools/mounted -o suid 2>&1 || true
  inodefs mount home/image tools/mounted --transport "$1" -o fakeroot >&2
  chown -R 0:0 tools/mounted/notes
  echo 'and as root' >> tools/mounted/notes/file
  stat -c '%u:%g %a' tools/mounted/notes/file
  inodefs umount tools/mounted >&2
`;

for (const transport of TRANSPORTS) {
  await t.test(`${transport}: an unprivileged user formats, mounts, writes and unmounts`, async (t) => {
    const stage = scratch(t);
    fs.chmodSync(stage, 0o755);
    for (const name of ['tools', 'home']) fs.mkdirSync(path.join(stage, name));
    fs.chmodSync(path.join(stage, 'home'), 0o777);

    // The process namespace ends the background driver too, should the session fail or hang.
    const namespaces = ['--mount', '--propagation', 'private', '--pid', '--mount-proc', '--kill-child'];
    const parameters = [stage, path.resolve(INODEFS, '../..'), process.execPath, transport, SESSION];
    const output = runAsRoot('timeout', [
      '-s',
      'KILL',
      120,
      'unshare',
      ...namespaces,
      'sh',
      '-ec',
      STAGE,
      'sh',
      ...parameters,
    ]);
    t.same(
      output.trimEnd().split('\n'),
      [
        `${NOBODY}:${NOBODY} 755`,
        `${NOBODY}:${NOBODY} 644`,
        'tee: tools/mounted/notes/file: Permission denied',
        'inodefs: only root may mount with suid or dev',
        '0:0 400',
      ],
      'the user owns the root and the file, and modes are enforced except under fakeroot',
    );

    const image = path.join(stage, 'home/image');
    runAsRoot('chown', [process.getuid(), image]);
    t.match(debugfs(image, 'cat /notes/file'), 'written without root\nand as root');
    assertClean(t, image);
  });
}
