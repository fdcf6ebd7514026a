import fs from 'node:fs';
import t from 'tap';
import { makeDisk, MIB } from '../../support/disks.js';
import { assertClean, run } from '../../support/images.js';
import { makeSystem } from '../../support/system-image.js';

const OWNERS = `inodefs run img -- sh -ec '
  id -u; stat -c %u:%g etc/shadow; sed -i s/root/toor/ etc/shadow; mkdir home
  chown 1000:65534 home && setpriv --reuid 1000 --regid 100 --clear-groups sh -c "! cat etc/shadow; >home/mine"
  true'; left`;

for (const asRoot of [false, true]) {
  await t.test(`every owner is real ${asRoot ? 'for root' : 'with subordinate ids'}`, async (t) => {
    const { follow, ownerOf, read } = makeSystem(t);
    t.equal(follow(OWNERS, { asRoot }), '0\n0:42\ncat: etc/shadow: Permission denied\n');
    t.strictSame(['etc/shadow', 'home', 'home/mine'].map(ownerOf), ['0:42', '1000:65534', '1000:100']);
    t.match(read('etc/shadow'), /^toor/);
  });
}

await t.test('without subordinate ids it keeps owners, and says what is limited', async (t) => {
  const { follow, ownerOf, read } = makeSystem(t);
  const output = follow(`${OWNERS}; inodefs doctor`, { ids: 0 });
  t.match(output, /^inodefs: .*chown and su .*\/etc\/subuid gives nobody no .*\n0\n0:0\nchown: .*\nok/);
  t.match(output, /^ok +user namespaces.*\nnote +subordinate ids.*usermod/m);
  t.strictSame(['etc/shadow', 'home'].map(ownerOf), ['0:42', '0:0']);
  t.match(read('etc/shadow'), /^toor/);
  t.match(follow('inodefs run img true', { ids: 100 }), /^inodefs: ids above 100 show as root/);
  t.match(follow('setpriv --no-new-privs inodefs run img -- id -u'), /^inodefs: .*uidmap package.*\n0\n$/);
});

await t.test('where user namespaces are switched off, run and doctor say so', async (t) => {
  const script = `unshare -r sh -c 'echo 0 >/proc/sys/user/max_user_namespaces
    exec setpriv --bounding-set -all sh -c "inodefs run img true; echo \\$?; inodefs doctor"' || true`;
  t.match(
    makeSystem(t).follow(script),
    /^inodefs: cannot enter .*max_user_namespaces.*\n1\n[^]*^note +user n/m,
  );
});

await t.test("the status is the command's, and words reach it as they are", async (t) => {
  const { follow } = makeSystem(t, (tree) => fs.writeFileSync(`${tree}/text`, 'echo no', { mode: 0o755 }));
  const output = follow(`
    odd=$(printf 'a\\377'); mv img '$(a), b'
    ODD=$odd inodefs run '$(a), b' -- sh -c 'printf "<%s>" "$@" "$ODD"; echo' sh '' '$x; *' --chroot "$odd" | cat -v
    mv '$(a), b' img
    echo 'ls /proc/self/fd | grep -cx .; grep "^Sig[BI]" /proc/self/status | cut -c1-7,18-; exit 7' | try inodefs run img
    try inodefs run img -- sh -c 'kill -SEGV $$'
    try inodefs run img -- missing
    try inodefs run img -- ./etc/shadow
    try inodefs run img -- ./text
    try inodefs run img -o nonsense true 2>&1 | cut -c-39
    try inodefs run lost true
    try inodefs run /dev/fd/4 true 4<img
    left`);
  t.strictSame(output.trimEnd().split('\n'), [
    '<><$x; *><--chroot><aM-^?><aM-^?>',
    ...['4', 'SigBlk:0000000', 'SigIgn:0000000', 'status 7'],
    'status 139',
    ...['inodefs: missing: command not found on the host (see --chroot)', 'status 127'],
    ...['inodefs: cannot run ./etc/shadow: permission denied', 'status 126'],
    ...['inodefs: cannot run ./text: it is neither a program nor a script with a "#!" line', 'status 126'],
    ...['inodefs: unknown mount option "nonsense', 'status 1'],
    ...['inodefs: image lost does not exist', 'status 1'],
    ...['inodefs: "inodefs run" takes an image by its name, and not as /dev/fd/4', 'status 1'],
  ]);
});

await t.test('it takes a partition, mount options and an image that cannot be written', async (t) => {
  const { follow, stage } = makeSystem(t);
  const disk = makeDisk(t, ['label: dos', '1M,4M,83', '8M,4M,83']);
  for (const start of [1, 8]) run('mke2fs', ['-qFt', 'ext4', '-E', `offset=${start * MIB}`, disk, '4M']);
  run('cp', ['--sparse=always', disk, `${stage}/home/disk`]);
  const output = follow(`
    inodefs run disk --partition 2 -- mkdir second
    inodefs run disk -o offset=8M -o ro,edit -- sh -c 'ls -d second; ! mkdir more'
    chmod 444 img; try inodefs run img --chroot -- mkdir more`);
  t.match(
    output,
    /^second\nmkdir: .*Read-only file system\ninodefs: img is write-protected.*\nmkdir: .*Read-only.*\nstatus 1\n$/,
  );
  assertClean(t, `${stage}/home/disk?offset=${8 * MIB}`);
});

await t.test('an image that cannot be saved fails the run, though the command succeeded', async (t) => {
  const setup = 'mkdir home/small; mount -t tmpfs -o size=16m,mode=777 tmpfs home/small';
  const script = `cp --sparse=always img small/img
    try inodefs run small/img -o noatime -- sh -c 'cat /dev/zero >"$HOME/small/rest"; mkdir a b c; true' 
    left`;
  t.match(makeSystem(t).follow(script, { setup }), /^inodefs: .*small\/img.*\nstatus 1\n$/m);
});
