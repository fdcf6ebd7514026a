// Real mounts, by bin/inodefs and by the kernel. Each is undone in teardown, and each driver has a
// time limit: killing it fails every pending call, so a hung mount cannot hang a test.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { INODEFS, inodefs } from './commands.js';
import { attempt, run, scratch } from './images.js';

export const TRANSPORTS = ['kernel', 'fuse-native'];
const DRIVER_SECONDS = 480;

/** Runs a program that must succeed as root, through sudo where we are someone else. */
export function runAsRoot(program, args) {
  return process.getuid() === 0 ? run(program, args) : run('sudo', ['-n', program, ...args]);
}

/** Makes an image with our own mkfs and returns its path. */
export function mkfs(t, size, ...args) {
  const image = path.join(scratch(t), 'image');
  inodefs('mkfs', image, size, ...args);
  return image;
}

export function isMounted(directory) {
  const escaped = directory.replace(
    /[ \t\n\\]/g,
    (text) => `\\${text.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return fs.readFileSync('/proc/self/mountinfo', 'utf8').includes(` ${escaped} `);
}

/** An empty directory. Whatever is mounted on it when the test ends is detached. */
export function mountPoint(t, name = 'mnt') {
  const directory = path.join(fs.realpathSync(scratch(t)), name);
  fs.mkdirSync(directory);
  t.teardown(() => isMounted(directory) && attempt('fusermount3', ['-uz', directory]));
  return directory;
}

/** Starts `inodefs mount -f` and waits for the mount. `exited` gives [status, signal]. */
export async function mountInForeground(t, image, directory, ...args) {
  const driver = spawn(INODEFS, ['mount', '-f', image, directory, ...args.map(String)], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  // A process of its own, because a test that hangs in the mount runs no timers.
  const script = 'timeout "$1" cat || kill -KILL "$2"';
  const watchdog = spawn('sh', ['-c', script, 'sh', DRIVER_SECONDS, driver.pid], {
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const exited = once(driver, 'close').finally(() => watchdog.stdin.end());
  let messages = '';
  driver.stderr.on('data', (text) => (messages += text));
  t.teardown(async () => {
    driver.kill('SIGKILL');
    await exited;
    if (messages && !t.passing()) t.comment(messages);
  });
  while (!isMounted(directory)) {
    if (driver.exitCode !== null || driver.signalCode !== null) {
      await exited;
      throw new Error(`the driver did not mount ${image}\n${messages}`);
    }
    await delay(10);
  }
  return { driver, exited, messages: () => messages };
}

/** Mounts an image on a fresh directory. `unmount` throws unless the driver ends with status 0. */
export async function mount(t, image, transport = 'kernel', args = []) {
  const directory = mountPoint(t);
  const started = await mountInForeground(t, image, directory, '--transport', transport, ...args);
  return {
    ...started,
    directory,
    async unmount() {
      inodefs('umount', directory);
      const [status, signal] = await started.exited;
      if (status !== 0) throw new Error(`the driver ended with ${status ?? signal}\n${started.messages()}`);
    },
  };
}

/** Mounts an image or a block device with the kernel's own ext4 driver. */
export function mountWithKernel(t, image, { readOnly = false, options = [] } = {}) {
  const directory = fs.realpathSync(scratch(t));
  const unmount = () => {
    const device = path.basename(run('findmnt', ['-no', 'SOURCE', '-M', directory]).trim());
    const state = `/sys/fs/ext4/${device}`;
    const identity = () => fs.statSync(state, { throwIfNoEntry: false })?.ino;
    const mounted = identity();
    runAsRoot('umount', [directory]);
    // Another test's new mount namespace may hold a copy for a moment. Loop devices are reused.
    while (mounted && identity() === mounted) run('sleep', [0.01]);
    if (!image.startsWith('/dev/'))
      while (run('losetup', ['-j', image]).includes(`/${device}:`)) run('sleep', [0.01]);
  };
  runAsRoot('mount', ['-t', 'ext4', '-o', [readOnly ? 'ro' : 'rw', ...options].join(), image, directory]);
  t.teardown(() => isMounted(directory) && unmount());
  return { directory, unmount };
}

/** Attaches an image to a free loop device and returns a node for it that belongs to us. */
export function loopDevice(t, image) {
  const device = runAsRoot('losetup', ['--find', '--show', image]).trim();
  const { uid } = fs.statSync(device);
  t.teardown(() => {
    runAsRoot('chown', [uid, device]);
    runAsRoot('losetup', ['--detach', device]);
  });
  runAsRoot('chown', [process.getuid(), device]);
  return device;
}

/** The finest step of time that a transport carries, in nanoseconds. */
export function timeStep(transport) {
  return transport === 'fuse-native' ? 1_000_000n : 1n;
}

/** One line for each name in a tree: mode, owner, links, content and, given a `step`, the mtime. */
export function describeTree(root, step) {
  const describe = (name) => {
    const file = path.join(root, name);
    const stats = fs.lstatSync(file, { bigint: true });
    const facts = [name, stats.mode.toString(8), `${stats.uid}:${stats.gid}`, stats.nlink];
    if (step) facts.push(stats.mtimeNs / step);
    if (stats.isSymbolicLink()) facts.push(fs.readlinkSync(file));
    if (stats.isFile())
      facts.push(stats.size, createHash('sha1').update(fs.readFileSync(file)).digest('hex'));
    if (!stats.isDirectory()) return [facts.join(' ')];
    // Filesystems differ on how they count a directory's links.
    facts.splice(3, 1);
    const children = fs.readdirSync(file).sort();
    return [facts.join(' '), ...children.flatMap((child) => describe(path.join(name, child)))];
  };
  return describe('.');
}

/** Block and inode counts as `df` prints them, with sizes in bytes. */
export function df(directory) {
  const output = run('df', ['-B1', '--output=size,used,avail,itotal,iavail', directory]);
  const [size, used, available, inodes, freeInodes] = output.split('\n')[1].trim().split(/ +/).map(Number);
  return { size, used, available, inodes, freeInodes };
}

/** The code of the error that an action throws, or undefined when it succeeds. */
export function errorCode(action) {
  try {
    action();
  } catch (error) {
    if (!error.syscall) throw error;
    return error.code;
  }
}
