// What container runtimes and service managers ask of a mount.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertRefused, tryInodefs } from '../support/commands.js';
import { assertClean, debugfs, mke2fs } from '../support/images.js';
import { errorCode, isMounted, mount } from '../support/mounts.js';
import { makeStage, runAsNobody } from '../support/unprivileged.js';

/** Runs a script without rights, beside a fresh `image` and a directory `root`. Returns its lines. */
function staged(t, script, { prefix = '', setup } = {}) {
  const stage = makeStage(t);
  const image = path.join(stage, 'home/image');
  fs.renameSync(mke2fs(t, { size: '8M', args: ['-E', 'root_owner=65534:65534'] }), image);
  const output = runAsNobody(stage, `cd home; mkdir root; ${prefix} sh -ec "$1"`, { args: [script], setup });
  assertClean(t, image);
  return output.trimEnd().split('\n');
}

t.test('a mounted descriptor is served, in the foreground and the background', async (t) => {
  const script = `
    refused() { ! inodefs mount "$@" 2>&1; }
    attach() { exec 4<>/dev/fuse; mount -i -t fuse -o fd=4,rootmode=40000,user_id=0,group_id=0 given root; }
    refused image /dev/fd/4 4<image
    refused image /dev/fd/4 4<>/dev/fuse
    attach; refused image /dev/fd/4 -o auto_unmount
    inodefs mount -f image /dev/fd/4 & exec 4<&-
    echo first > root/file; umount root; wait $!
    attach; inodefs mount /dev/fd/3 /dev/fd/4 3<image; exec 4<&-
    echo second >> root/file
    ! inodefs ls image 2>&1
    umount root; inodefs cat image file`;
  t.match(staged(t, script, { prefix: 'unshare -rm' }), [
    /not an open descriptor of \/dev\/fuse/,
    /not mounted/,
    /auto_unmount needs a directory/,
    /in use/,
    'first',
    'second',
  ]);
});

t.test('under fakeroot, a descriptor that lets everybody in serves no other user', async (t) => {
  const setup = `
    mkdir open-to-all; exec 4<>/dev/fuse
    mount -i -t fuse -o fd=4,rootmode=40000,user_id=0,group_id=0,allow_other given open-to-all
    "$checkout/bin/inodefs" mount home/image /dev/fd/4 -o ro,fakeroot; exec 4<&-
    ls open-to-all`;
  t.match(staged(t, '! ls ../open-to-all 2>&1', { setup }), ['lost+found', /Permission denied/]);
});

t.test('an image that has lost its name is mounted by its descriptor', async (t) => {
  const script = `
    cp image copy; exec 3<>copy; rm copy
    inodefs mount /proc/self/fd/3 root
    echo nameless > root/file
    ! inodefs ls /dev/fd/3 2>&1
    inodefs umount root; cat <&3 > image; inodefs cat image file`;
  t.match(staged(t, script), [/in use .* mounted on .*root$/, 'nameless']);
});

t.test('with auto_unmount, the mount goes with a killed driver', async (t) => {
  const script = `
    inodefs mount -f image root -o auto_unmount &
    until mountpoint -q root; do kill -0 $!; sleep 0.05; done
    exec 5> root/busy; kill -9 $!
    while grep -q "$PWD/root" /proc/self/mountinfo; do sleep 0.05; done
    inodefs mount image root -o auto_unmount; inodefs umount root; echo gone`;
  t.same(staged(t, script), ['gone']);
});

t.test('under fsname=, the image is still known to be mounted, and its flush is waited for', async (t) => {
  const script = `
    inodefs mount -f image root -o 'fsname=my disk\\,suid,noexec' & driver=$!
    until mountpoint -q root; do kill -0 $driver; sleep 0.05; done
    echo saved > root/file; findmnt -no SOURCE root; findmnt -no VFS-OPTIONS root
    ! inodefs ls image 2>&1
    kill -STOP $driver; fusermount3 -uz root
    (sleep 1; kill -CONT $driver) &
    inodefs cat image file; wait $driver`;
  t.match(staged(t, script), [/^my disk,suid$/, /nosuid.*noexec/, /is mounted on .*root$/, 'saved']);
  assertRefused(t, tryInodefs('mount', 'image', 'root', '-o', 'fsname=a\nb'), /control characters/);
});

t.test('errors=panic ends the mount at the first corruption', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  debugfs(image, ['mkdir broken', 'sif broken block[0] 0'], { write: true });
  const { directory, exited, messages } = await mount(t, image, 'kernel', ['-o', 'errors=panic']);
  t.ok(errorCode(() => fs.readdirSync(`${directory}/broken`)));
  t.same(await exited, [1, null]);
  t.match(messages(), /needs "inodefs check"/);
  t.notOk(isMounted(directory));
});

t.test('two users, each root in a namespace of their own, have different runtime directories', async (t) => {
  const inside = `
    inodefs mount "$1" root; inodefs status root > /dev/null
    awk "/inodefs-/ { print \\$NF }" /proc/net/unix | grep -v inodefs-test | grep "inodefs-$2" | head -1
    inodefs umount root`;
  const setup = `
    mkdir -m 777 home/other home/other/root; cp home/image home/other; chmod 666 home/other/image
    (cd home/other; setpriv --reuid 65533 --regid 65533 --clear-groups env -i \\
      PATH="$stage/tools:$stage/tools/checkout/bin:/usr/bin:/bin" unshare -rm sh -ec '${inside}' sh image 65533)`;
  const lines = staged(t, `unshare -rm sh -ec '${inside}' sh image 65534`, { setup });
  t.match(lines, [/^\/tmp\/inodefs-65533\b/, /^\/tmp\/inodefs-65534\b/]);
});
