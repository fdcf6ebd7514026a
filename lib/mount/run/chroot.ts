/**
 * Makes the image the root, with /proc, /dev and name resolution. All of it is mounts, which end with
 * the namespace. The driver sees to it that /proc and /dev are plain directories and that resolv.conf is a
 * plain file, and the path to that is followed only from inside, so no symlink leads out to the host.
 */
import fs from 'node:fs';
import { isatty } from 'node:tty';
import { getSystemErrorMap } from 'node:util';
import { InodefsError } from '../../errors.js';
import { demandSystemCall } from '../../host/system-calls.js';

const FLAG = { readOnly: 1, noSetId: 2, noDevices: 4, noExec: 8, remount: 32, bind: 4096, recursive: 16384 };
const INERT = FLAG.noSetId | FLAG.noExec;
const DEVICES = ['null', 'zero', 'full', 'random', 'urandom', 'tty'];
const LINKS = {
  fd: '/proc/self/fd',
  stdin: 'fd/0',
  stdout: 'fd/1',
  stderr: 'fd/2',
  ptmx: 'pts/ptmx',
};
const RESOLVER = '/etc/resolv.conf';

function check(result: number, action: string): void {
  if (result === 0) return;
  throw new InodefsError('EPERM', `cannot ${action}: ${getSystemErrorMap().get(result)?.[1] ?? result}`);
}

function mount(source: string, target: string, type: string, flags: number, data = ''): void {
  check(demandSystemCall('mount')(source, target, type, flags, data), `mount ${source} on ${target}`);
}

/** Read-only, a device can still be written, but the host's node is safe from chmod and chown. */
function bindReadOnly(source: string, target: string): void {
  mount(source, target, '', FLAG.bind);
  mount(source, target, '', FLAG.remount | FLAG.bind | FLAG.readOnly | INERT);
}

/** Where a container hides parts of /proc, the kernel allows no new one, and the host's has to do. */
export function mountProcesses(target: string): void {
  if (demandSystemCall('mount')('proc', target, 'proc', INERT | FLAG.noDevices, '') === 0) return;
  mount('/proc', target, '', FLAG.bind | FLAG.recursive);
}

/** Only harmless devices: a package's script must not find the host's disks. */
function mountDevices(folder: string): void {
  mount('tmpfs', folder, 'tmpfs', FLAG.noSetId, 'mode=755');
  const devices = DEVICES.map((name) => [name, `/dev/${name}`]);
  // Programs look for their terminal's name in /dev.
  if (isatty(0)) devices.push(['console', fs.readlinkSync('/proc/self/fd/0')]);
  for (const [name, source] of devices.filter(([, source]) => fs.existsSync(source))) {
    fs.writeFileSync(`${folder}/${name}`, '');
    bindReadOnly(source, `${folder}/${name}`);
  }
  for (const [name, target] of Object.entries(LINKS)) fs.symlinkSync(target, `${folder}/${name}`);
  for (const name of ['pts', 'shm']) fs.mkdirSync(`${folder}/${name}`);
  fs.chmodSync(`${folder}/shm`, 0o1777);
  mount('devpts', `${folder}/pts`, 'devpts', INERT, 'newinstance,ptmxmode=666,mode=620');
}

function readResolver(): Buffer | undefined {
  try {
    return fs.readFileSync(RESOLVER);
  } catch {
    return undefined;
  }
}

/** A copy, and read-only, so that an edit fails instead of vanishing. An image without /etc gets none. */
function mountResolver(contents: Buffer): void {
  if (!fs.existsSync(RESOLVER)) return;
  const copy = '/dev/.resolv.conf';
  fs.writeFileSync(copy, contents);
  fs.chmodSync(copy, 0o644);
  bindReadOnly(copy, RESOLVER);
}

/** Calls `start` with `root` as the root. This process then returns to the host, where its code is. */
export function withinImage<Result>(root: string, start: () => Result): Result {
  const resolver = readResolver();
  mountProcesses(`${root}/proc`);
  mountDevices(`${root}/dev`);
  const host = fs.openSync('/', 'r');
  const chroot = demandSystemCall('chroot');
  check(chroot(root), 'make the image the root');
  try {
    process.chdir('/');
    if (resolver) mountResolver(resolver);
    return start();
  } finally {
    demandSystemCall('changeDirectory')(host);
    chroot('.');
  }
}
