// A small system image, and scripts that use `inodefs run` on it.
import fs from 'node:fs';
import path from 'node:path';
import { assertClean, debugfs, run, scratch } from './images.js';
import { makeStage, runAsNobody, subordinateIds } from './unprivileged.js';

// The script has a process namespace to itself, so `left` sees whatever a run has left behind.
const PRELUDE = `
  cd home; mkdir -p tmp; export TMPDIR=$PWD/tmp; exec 2>&1
  try() { "$@" && echo "status 0" || echo "status $?"; }
  await() { until [ -e "$1" ]; do sleep 0.02; done; }
  others() { for p in /proc/[0-9]*; do [ $p = /proc/1 ] || ! grep -qs . $p/cmdline || echo $p; done; }
  settle() { while others >others && [ -s others ]; do sleep 0.05; done; }
  left() { others; ls tmp; grep inodefs-run /proc/self/mountinfo || true; }
`;

const PROGRAMS = ['sh', 'cat', 'ls', 'id', 'chown', 'mkdir'].map((name) => `/bin/${name}`);

/** The least that a chroot can run in: a few of the host's programs, with their libraries. */
function makeSystemTree(t) {
  const tree = scratch(t);
  fs.chmodSync(tree, 0o755);
  const libraries = run('ldd', PROGRAMS).match(/\/\S+(?= \(0x)/g);
  for (const file of new Set([...PROGRAMS, ...libraries])) {
    fs.mkdirSync(path.join(tree, path.dirname(file)), { recursive: true });
    fs.copyFileSync(file, path.join(tree, file));
  }
  fs.mkdirSync(`${tree}/etc`);
  fs.writeFileSync(`${tree}/etc/shadow`, 'root:*:1:::::\n', { mode: 0o640 });
  return tree;
}

/** `prepare` may change the tree before it becomes home/img. */
export function makeSystem(t, prepare = () => undefined) {
  const stage = makeStage(t);
  const image = path.join(stage, 'home/img');
  const tree = makeSystemTree(t);
  prepare(tree);
  run('mke2fs', ['-qFt', 'ext4', '-d', tree, image, '24M']);
  const names = fs.readdirSync(tree).concat(fs.existsSync(`${tree}/etc/shadow`) ? ['etc/shadow'] : []);
  const owners = names.flatMap((name) => [
    `sif ${name} uid 0`,
    `sif ${name} gid ${/shadow/.test(name) ? 42 : 0}`,
  ]);
  debugfs(image, owners, { write: true });
  return {
    stage,
    image,
    /** Returns both outputs. With `asRoot`, the script runs in the same namespaces before rights are dropped. */
    follow(script, { ids, args, asRoot = false, setup = '' } = {}) {
      const rootsPath = 'PATH=$PWD/tools:$PWD/tools/checkout/bin:$PATH';
      setup += subordinateIds(ids) + (asRoot ? `${rootsPath} exec sh -ec "$script" sh "$@"` : '');
      const output = runAsNobody(stage, PRELUDE + script, { args, setup });
      assertClean(t, image);
      return output;
    },
    ownerOf: (name) =>
      /User: +(\d+) +Group: +(\d+)/
        .exec(debugfs(image, `stat ${name}`))
        .slice(1)
        .join(':'),
    read: (name) => debugfs(image, `cat ${name}`).replace(/^.*\n/, ''),
  };
}
