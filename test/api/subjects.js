// The things that the shared tests run against. Each gives the calls and a directory to work in.
import { createReadStream, createWriteStream, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import promises from 'node:fs/promises';
import path from 'node:path';
import { format, openImage } from 'inodefs';
import { assertClean, attempt, mke2fs, scratch } from '../support/images.js';

process.umask(0o022);

export const host = (t) => ({
  fs: { ...promises, createReadStream, createWriteStream },
  root: realpathSync(scratch(t)),
  finish() {},
});

export async function newImage(t, options) {
  const image = path.join(scratch(t), 'image');
  await format(image, { size: '32M', ...options });
  return image;
}

export async function volumeOn(t, image, options) {
  const fs = await openImage(image, options);
  await fs.mkdir('/work', { recursive: true });
  async function finish() {
    await fs.close();
    assertClean(t, typeof image === 'string' ? image : saved(t, image));
  }
  return { fs, root: '/work', finish };
}

export function saved(t, bytes) {
  const image = path.join(scratch(t), 'saved');
  writeFileSync(image, bytes);
  return image;
}

export const SUBJECTS = {
  'node:fs/promises': host,
  'ext4 in a file': async (t) => volumeOn(t, await newImage(t)),
  'ext2 without file types, in memory': (t) =>
    volumeOn(
      t,
      readFileSync(mke2fs(t, { type: 'ext2', blockSize: 1024, size: '32M', features: '^filetype' })),
    ),
};

/** The code of the error that a call ends in, or 'ok'. */
export const outcome = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code ?? error,
  );

/** Runs `source` as a program of its own, with the library as `inodefs`. */
export function runProgram(source, args, options) {
  const program = `import * as inodefs from ${JSON.stringify(import.meta.resolve('inodefs'))};\n${source}`;
  return attempt(process.execPath, ['--input-type=module', '-e', program, ...args], {
    timeout: 30_000,
    ...options,
  });
}
