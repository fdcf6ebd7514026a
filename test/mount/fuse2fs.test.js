// Through a link of that name, the program takes fuse2fs's command line.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { INODEFS, inodefs } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { df, isMounted, mountPoint } from '../support/mounts.js';
import { makeStage, runAsNobody } from '../support/unprivileged.js';

const program = path.join(scratch(t), 'fuse2fs');
fs.symlinkSync(INODEFS, program);
const fuse2fs = (...args) => attempt(program, args);

t.test('options stand anywhere, and work or have no effect', async (t) => {
  const [image, directory] = [mke2fs(t, { size: '8M' }), mountPoint(t)];
  const lock = `${image},lock`;
  const tuning =
    'rw,acl,user_xattr,loop,direct,no_default_opts,attr_timeout=0,cache_size=4m,errors=remount-ro';
  const locking = `lockfile=${lock.replace(',', '\\,')}`;
  const result = fuse2fs(
    '-s',
    '-o',
    '',
    image,
    '-ofakeroot,minixdf',
    directory,
    '-o',
    `${tuning},${locking}`,
  );
  t.has(result, { status: 0, stdout: '', stderr: '' });
  fs.writeFileSync(`${directory}/file`, 'kept');
  t.equal(df(directory).size, 8 << 20);
  t.match(fuse2fs(image, mountPoint(t), '-o', locking), { status: 2, stderr: /lock file .* exists/ });
  t.ok(fs.existsSync(lock));
  inodefs('umount', directory);
  t.notOk(fs.existsSync(lock));
  t.match(debugfs(image, 'cat /file'), 'kept');
  assertClean(t, image);
});

t.test('a wrong command line gives 1, and an image that cannot be mounted 2', async (t) => {
  const directory = mountPoint(t);
  t.match(fuse2fs('-V'), { status: 0, stdout: /^fuse2fs \(inodefs \d/ });
  t.match(fuse2fs('--helpfull'), { status: 0, stdout: /mountpoint[^]*fakeroot/ });
  t.match(fuse2fs('image'), { status: 1, stderr: /mountpoint/ });
  t.match(fuse2fs('image', directory, '-o', 'umask=0'), { status: 1, stderr: /umask= is not supported: / });
  t.match(fuse2fs('image', directory, '-o', 'sideways'), { status: 1, stderr: /unknown .*sideways/ });
  t.match(fuse2fs('image', directory), { status: 2, stderr: /image does not exist\n$/ });
  t.notOk(isMounted(directory));
});

// It shifts reads of the file that is opened by the given name, as a runtime's library does.
const SHIFTER = `
  #define _GNU_SOURCE
  #include <stdlib.h>
  #include <string.h>
  #include <sys/syscall.h>
  #include <unistd.h>
  static int shifted = -1;
  int open64(const char *path, int flags, int mode) {
    int descriptor = syscall(SYS_openat, -100, path, flags, mode);
    if (!strcmp(path, getenv("OFFSETPRELOAD_FILE"))) shifted = descriptor;
    return descriptor;
  }
  ssize_t pread64(int descriptor, void *bytes, size_t length, off64_t at) {
    return syscall(SYS_pread64, descriptor, bytes, length, at + (descriptor == shifted ? 4096 : 0));
  }`;
const RUNTIME = `
  cd home; ln -s ../tools/checkout/bin/inodefs fuse2fs; mkdir root
  exec 3<>container
  LD_PRELOAD=$PWD/shifter.so OFFSETPRELOAD_FILE=/proc/self/fd/3 OFFSETPRELOAD_OFFSET=4096 \\
    ./fuse2fs -d -o allow_other,fakeroot /proc/self/fd/3 root 2>trace & driver=$!
  until mountpoint -q root; do kill -0 $driver; sleep 0.05; done
  echo contained > root/file
  kill $driver; wait $driver
  ls root; grep -c 'init node' trace`;

t.test("a runtime's call works in a namespace of one user, on a part of a file", async (t) => {
  const stage = makeStage(t);
  const container = path.join(stage, 'home/container');
  const image = mke2fs(t, { type: 'ext3', size: '8M', args: ['-E', 'root_owner=65534:65534'] });
  fs.writeFileSync(container, Buffer.concat([Buffer.alloc(4096, 'head'), fs.readFileSync(image)]));
  run('gcc', ['-shared', '-fPIC', '-xc', '-o', path.join(stage, 'home/shifter.so'), '-'], { input: SHIFTER });
  t.equal(runAsNobody(stage, 'unshare -cm --keep-caps sh -ec "$1"', { args: [RUNTIME] }), '1\n');
  t.match(debugfs(`${container}?offset=4096`, 'cat /file'), 'contained');
  t.same(fs.readFileSync(container).subarray(0, 4096), Buffer.alloc(4096, 'head'));
  assertClean(t, `${container}?offset=4096`);
});
