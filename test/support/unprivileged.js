// Runs a script as a user without rights. Root only sets the stage, in private namespaces: a FUSE
// node that anyone may open, and a view of Node and the checkout that the user can reach.
import fs from 'node:fs';
import path from 'node:path';
import { INODEFS } from './commands.js';
import { scratch } from './images.js';
import { runAsRoot } from './mounts.js';

export const NOBODY = 65534;

// The namespace starts with a copy of every other test's mounts, which would keep them alive.
const STAGE = `
  stage=$1 checkout=$2 node=$3 setup=$4 script=$5; shift 5
  awk '$5 ~ /\\/inodefs-test-/ { print $5 }' /proc/self/mountinfo | tac | while read -r place; do
    umount -icl "$(/usr/bin/printf %b "$(printf %s "$place" | sed 's/\\\\/\\\\0/g')")" || true
  done 2>/dev/null
  cd "$stage"
  mount -t tmpfs -o mode=755 tmpfs tools
  mknod -m 666 tools/fuse c 10 229
  mount --bind tools/fuse /dev/fuse
  mkdir tools/checkout
  touch tools/node
  mount --bind -o ro "$checkout" tools/checkout
  mount --bind -o ro "$node" tools/node
  install -d -o ${NOBODY} -g ${NOBODY} tools/mounted
  chown -R ${NOBODY}:${NOBODY} home
  eval "$setup"
  exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups env -i LC_ALL=C HOME="$stage/home" \\
    PATH="$stage/tools:$stage/tools/checkout/bin:/usr/bin:/bin" sh -ec "$script" sh "$@"
`;

/** A `setup` that gives the user `count` subordinate ids, or none, in the private namespace alone. */
export const subordinateIds = (count = 65536) => `
  echo '${count > 0 ? `${NOBODY}:200000:${count}` : ''}' >tools/ids
  mount --bind tools/ids /etc/subuid
  mount --bind tools/ids /etc/subgid
`;

/** A directory with `home`, for the user's files, and `tools/mounted`, a mount point of theirs. */
export function makeStage(t) {
  const stage = scratch(t);
  fs.chmodSync(stage, 0o755);
  for (const name of ['tools', 'home']) fs.mkdirSync(path.join(stage, name));
  return stage;
}

/** Returns the script's output. It starts in `stage`, after `setup` has run there as root. */
export function runAsNobody(stage, script, { args = [], setup = '' } = {}) {
  // The process namespace ends a background driver too, should the script fail or hang.
  const namespaces = ['--mount', '--propagation', 'private', '--pid', '--mount-proc', '--kill-child'];
  const parameters = [stage, path.resolve(INODEFS, '../..'), process.execPath, setup, script, ...args];
  try {
    return runAsRoot('timeout', [
      '-s',
      'KILL',
      110,
      'unshare',
      ...namespaces,
      'sh',
      '-ec',
      STAGE,
      'sh',
      ...parameters,
    ]);
  } finally {
    runAsRoot('chown', ['-R', process.getuid(), path.join(stage, 'home')]);
  }
}
