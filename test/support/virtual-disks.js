// Virtual disks, made and judged by qemu-img, and servers on Unix sockets.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { assertClean, attempt, run, scratch } from './images.js';

/** `format` is QEMU's name for it. */
export function convert(raw, format, options, file = `${raw}.${format}`) {
  run('qemu-img', ['convert', '-f', 'raw', '-O', format, ...(options ? ['-o', options] : []), raw, file]);
  return file;
}

/** Returns the disk as a raw file, once QEMU and e2fsck have accepted it. */
export function assertSound(t, file, format, offset = 0) {
  const raw = path.join(scratch(t), 'raw');
  if (format !== 'vpc')
    t.equal(attempt('qemu-img', ['check', '-f', format, file]).status, 0, 'qemu-img check');
  run('qemu-img', ['convert', '-f', format, '-O', 'raw', file, raw]);
  assertClean(t, `${raw}?offset=${offset}`);
  return raw;
}

/** A dead process may stay a zombie. */
export function isRunning(pid) {
  return !/^(Z|$)/.test(attempt('cat', [`/proc/${pid}/stat`]).stdout.replace(/.*\) /, ''));
}

export async function ending(pid) {
  while (isRunning(pid)) await delay(10);
}

/** The qemu-nbd that a process has started. */
export function serverOf(pid) {
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  return Number(children.find((child) => fs.readFileSync(`/proc/${child}/comm`, 'utf8') === 'qemu-nbd\n'));
}

export function startQemuNbd(t, file, format, ...args) {
  const directory = fs.realpathSync(scratch(t));
  const [socket, pidFile] = ['socket', 'pid'].map((name) => path.join(directory, name));
  const options = ['--fork', '--persistent', '--pid-file', pidFile, '-k', socket, '-f', format];
  run('qemu-nbd', [...options, ...args, file], { stdio: 'ignore' });
  const pid = Number(fs.readFileSync(pidFile, 'utf8'));
  let stopped;
  const stop = () => (stopped ??= (process.kill(pid), ending(pid)));
  t.teardown(stop);
  return { address: `nbd+unix:///?socket=${socket}`, socket, stop };
}
