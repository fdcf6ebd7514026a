// Scratch images, and e2fsprogs as their maker and judge.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import processOnSpawn from 'process-on-spawn';
import { checkDevice } from '../../dist/tools/check/check.js';
import { openImageDevice } from '../../dist/image/image.js';

// In these two ways tap puts its loaders in every child, which slows it down and changes its signals.
delete process.env.NODE_OPTIONS;
processOnSpawn.removeAllListeners();
// With this, each start of Node parses a bundle of certificates, and no test needs one.
delete process.env.NODE_EXTRA_CA_CERTS;
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, LC_ALL: 'C' };

/** Runs a program without a shell and returns `{ status, stdout, stderr }`. */
export function attempt(program, args, options = {}) {
  const defaults = { env, encoding: 'utf8', timeout: 120_000, killSignal: 'SIGKILL', maxBuffer: 1 << 30 };
  const result = spawnSync(program, args.map(String), { ...defaults, ...options });
  if (result.error) throw result.error;
  return result;
}

/** Runs a program that must succeed and returns its output. */
export function run(program, args, options) {
  const { status, stdout, stderr } = attempt(program, args, options);
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${status}\n${stdout}${stderr}`);
  return stdout;
}

/** A directory that is removed when the test ends, after any teardown that is registered later. */
export function scratch(t) {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'inodefs-test-'));
  t.teardown(() => attempt('rm', ['-rf', '--one-file-system', directory]));
  return directory;
}

export const GEOMETRIES = ['ext2', 'ext3', 'ext4'].flatMap((type) =>
  [1024, 4096].map((blockSize) => ({ name: `${type}, ${blockSize}-byte blocks`, type, blockSize })),
);

/** Makes an image with mke2fs and returns its path. */
export function mke2fs(t, { type = 'ext4', blockSize = 4096, size = '64M', features, args = [] } = {}) {
  const image = path.join(scratch(t), 'image');
  run('mke2fs', [
    '-qF',
    '-t',
    type,
    '-b',
    blockSize,
    ...(features ? ['-O', features] : []),
    ...args,
    image,
    size,
  ]);
  return image;
}

export function debugfs(image, commands, { write = false } = {}) {
  return run('debugfs', [...(write ? ['-w'] : []), '-f', '-', image], {
    input: [commands].flat().join('\n'),
  });
}

/** What `e2fsck -fn` objects to, or '' for a clean image. It exits 0 on some faults, so its questions count too. */
export function fsckComplaints(image) {
  const { status, stdout, stderr } = attempt('e2fsck', ['-fn', image]);
  const report = stdout.replace(/^.*could be (narrower|shorter)\.\s+Optimize\? no$/gm, '');
  return status !== 0 || /\? no$|skipping journal recovery/m.test(report) ? stdout + stderr : '';
}

/** What our own check finds. The image is named as for e2fsck, with "?offset=BYTES" for a partition. */
function ourFindings(image) {
  const [file, offset] = image.split('?offset=');
  const device = openImageDevice(file, { readOnly: true, offset: offset && Number(offset) });
  try {
    return checkDevice(device)
      .findings.map((finding) => JSON.stringify(finding))
      .join('\n');
  } finally {
    device.close();
  }
}

/** e2fsck finds nothing, and neither do we. */
export function assertClean(t, image, message = 'e2fsck -fn is clean') {
  t.equal(fsckComplaints(image) || ourFindings(image), '', message);
}
