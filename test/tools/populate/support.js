import fs from 'node:fs';
import path from 'node:path';
import { buildImage } from '../../../dist/tools/populate/build.js';
import { shell } from '../../support/commands.js';
import { assertClean, run, scratch } from '../../support/images.js';
import { craftTar, inKernel } from '../../support/trees.js';

export const directory = (attributes) => ({ type: '5', mode: 0o755, ...attributes });
export const symlink = (linkpath) => ({ type: '2', linkpath });
export const hardLink = (linkpath) => ({ type: '1', linkpath });

export async function build(t, from, options = {}) {
  const image = path.join(scratch(t), 'image');
  const result = await buildImage(image, { from, ...options });
  assertClean(t, image);
  return { image, ...result };
}

export function tar(t, top, ...options) {
  const file = path.join(scratch(t), 'archive.tar');
  run('tar', ['-cf', file, '-C', top, ...options, '.']);
  return file;
}

export const tarBytes = (t, ...members) => fs.readFileSync(craftTar(t, members));
export const compress = (tool, input, ...options) =>
  run(tool, ['-c', ...options], { input, encoding: 'buffer' });
export const inside = (t, image, script) => inKernel(t, image, (top) => shell(`cd "$1"; ${script}`, top));
/** Each file that is not empty, as `path:contents`. */
export const filesIn = (t, { image }) => inside(t, image, 'grep -r . | sort | xargs').trim();
