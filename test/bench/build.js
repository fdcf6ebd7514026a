// `inodefs mkfs --from` against `mke2fs -d`, with the tree in the page cache.
import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { INODEFS } from '../support/commands.js';
import { fsckComplaints, run } from '../support/images.js';
import { comparePrograms } from './programs.js';

const MEMORY_FILES = 1_000_000;
const MEMORY_GOAL_MIB = 500;
const SPEED_GOAL = 2.5;

/** Sizes are spread evenly over the powers of two from 64 bytes to `largest`. */
function makeTree(top, { files, filesPerDirectory, largest }) {
  const data = Buffer.alloc(largest, 'some bytes that are not zero ');
  for (let index = 0; index < files; index++) {
    const number = Math.floor(index / filesPerDirectory);
    const directory = path.join(top, `group-${number >> 4}`, `directory-${number}`);
    if (index % filesPerDirectory === 0) fs.mkdirSync(directory, { recursive: true });
    const size = Math.floor(64 * (largest / 64) ** ((index * 0.618034) % 1));
    fs.writeFileSync(path.join(directory, `file-${index}.dat`), data.subarray(0, size));
  }
  run('sync', ['-f', top]);
}

function checkAndRemove(image) {
  assert.equal(fsckComplaints(image), '');
  fs.rmSync(image);
}

export function compareBuilds(scratch, { scale }) {
  const image = path.join(scratch, 'image');
  for (const [index, shape] of [
    { files: 20_000 * scale, filesPerDirectory: 100, largest: 2 ** 16 },
    { files: 120_000 * scale, filesPerDirectory: 100, largest: 2 ** 12 },
    { files: 120_000 * scale, filesPerDirectory: 1000, largest: 2 ** 12 },
  ].entries()) {
    const tree = path.join(scratch, `tree-${index}`);
    makeTree(tree, shape);
    console.log(
      `${shape.files} files of up to ${shape.largest} bytes, ${shape.filesPerDirectory} to a directory`,
    );
    const size = `${2 * scale}G`;
    const commands = {
      'mke2fs -d': ['mke2fs', '-qt', 'ext4', '-d', tree, image, size],
      'inodefs mkfs --from': [INODEFS, 'mkfs', image, size, '--from', tree],
    };
    const [theirs, ours] = comparePrograms(commands, () => checkAndRemove(image));
    const goal = index > 0 ? `; the goal is ${SPEED_GOAL}` : '';
    console.log(`${(theirs.seconds / ours.seconds).toFixed(1)} times as fast${goal}\n`);
  }
}

/** File data is never held, so the files are tiny and the blocks small. It takes 7 GiB of disk. */
export function measureLargeBuild(scratch) {
  const [image, tree, tar] = ['image', 'tree', 'tree.tar'].map((name) => path.join(scratch, name));
  makeTree(tree, { files: MEMORY_FILES, filesPerDirectory: 1000, largest: 256 });
  run('tar', ['-cf', tar, '-C', tree, '.'], { timeout: 600_000 });
  console.log(`${MEMORY_FILES} files; the goal is a peak under ${MEMORY_GOAL_MIB} MiB`);
  const from = (source) => [INODEFS, 'mkfs', image, '--block-size', '1024', '--from', source];
  comparePrograms(
    { 'from a directory': from(tree), 'from a tar': from(tar) },
    () => checkAndRemove(image),
    1,
  );
}
