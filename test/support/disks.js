// Whole-disk images, partitioned by fdisk's tools, and loop devices.
import fs from 'node:fs';
import path from 'node:path';
import { attempt, run, scratch } from './images.js';

export const MIB = 2 ** 20;

/** A 64 MiB disk. `table` is lines of an sfdisk script; `ext` maps labels to [start, size] in MiB. */
export function makeDisk(t, table, ext = {}) {
  const image = path.join(scratch(t), 'disk');
  fs.writeFileSync(image, '');
  fs.truncateSync(image, 64 * MIB);
  run('sfdisk', ['-q', '--no-tell-kernel', image], { input: table.join('\n') });
  for (const [label, [start, size]] of Object.entries(ext)) {
    run('mke2fs', ['-qF', '-t', 'ext4', '-L', label, '-E', `offset=${start * MIB}`, image, `${size}M`]);
  }
  return image;
}

export function patch(image, position, bytes) {
  const descriptor = fs.openSync(image, 'r+');
  fs.writeSync(descriptor, Buffer.from(bytes, 'latin1'), 0, bytes.length, position);
  fs.closeSync(descriptor);
}

export function attachLoop(t, image, args = []) {
  const loop = run('losetup', ['--find', '--show', ...args, image]).trim();
  t.teardown(() => attempt('losetup', ['-d', loop]));
  return loop;
}

/** Runs `action` on a kernel mount of an image or block device. */
export function withKernelMount(t, source, action, options = 'rw') {
  const directory = scratch(t);
  run('mount', ['-o', options, source, directory]);
  try {
    return action(directory);
  } finally {
    run('umount', [directory]);
  }
}
