// The drivers that the benchmarks compare, and one timed mount of any of them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { INODEFS } from '../support/commands.js';
import { attempt, run } from '../support/images.js';
import { isMounted } from '../support/mounts.js';

const DRIVER_MILLISECONDS = 30 * 60_000;

const ext4 = ['mke2fs', '-qFt', 'ext4', '-E', 'lazy_itable_init=0,lazy_journal_init=0'];

export const DRIVERS = {
  inodefs: { format: ext4, mount: [INODEFS, 'mount', '-f'] },
  '--edit': { format: ext4, mount: [INODEFS, 'mount', '-f', '--edit'] },
  'fuse-native': { format: ext4, mount: [INODEFS, 'mount', '-f', '--transport', 'fuse-native'] },
  fuse2fs: { format: ext4, mount: ['fuse2fs', '-f'] },
  'ntfs-3g': { format: ['mkntfs', '-FQ'], mount: ['lowntfs-3g', '-o', 'no_detach,big_writes'] },
  kernel: { format: ext4, mount: ['mount', '-o', 'loop'] },
};

function syncFile(file) {
  const descriptor = fs.openSync(file, 'r');
  fs.fsyncSync(descriptor);
  fs.closeSync(descriptor);
}

export function formatImage({ format: [program, ...args] }, image, size, more = []) {
  fs.writeFileSync(image, '');
  fs.truncateSync(image, size);
  run(program, [...args, ...more, image]);
  syncFile(image);
}

/**
 * Calls `work` with the driver's process on a fresh mount. `seconds` runs from then until the driver
 * has gone and the image is on the disk, so that deferred writes are paid for.
 */
export async function withMount({ mount: [program, ...args] }, image, directory, work) {
  const launched = performance.now();
  const options = { stdio: 'ignore', timeout: DRIVER_MILLISECONDS, killSignal: 'SIGKILL' };
  const driver = spawn(program, [...args, image, directory], options);
  const exited = once(driver, 'exit');
  while (!isMounted(directory)) {
    if (driver.exitCode || driver.signalCode) throw new Error(`${program} did not mount ${image}`);
    await delay(2);
  }
  fs.statSync(directory);
  const started = performance.now();
  let result;
  try {
    result = await work(driver);
  } finally {
    attempt('umount', [directory]);
    await exited;
  }
  syncFile(image);
  return { result, seconds: (performance.now() - started) / 1000, mountMilliseconds: started - launched };
}
