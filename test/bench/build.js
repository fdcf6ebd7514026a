// `inodefs mkfs --from` against `mke2fs -d`, with the tree in the page cache.
import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { INODEFS } from '../support/commands.js';
import { fsckComplaints, run } from '../support/images.js';
import { comparePrograms } from './programs.js';

/** Sizes are spread evenly over the powers of two from 64 bytes to 64 KiB, as in a source tree. */
function makeTree(top, files, filesPerDirectory) {
  const data = Buffer.alloc(2 ** 16, 'some bytes that are not zero ');
  for (let index = 0; index < files; index++) {
    const number = Math.floor(index / filesPerDirectory);
    const directory = path.join(top, `group-${number >> 4}`, `directory-${number}`);
    if (index % filesPerDirectory === 0) fs.mkdirSync(directory, { recursive: true });
    const size = Math.floor(2 ** (6 + 10 * ((index * 0.618034) % 1)));
    fs.writeFileSync(path.join(directory, `file-${index}.dat`), data.subarray(0, size));
  }
}

export function compareBuilds(scratch, { scale }) {
  const image = path.join(scratch, 'image');
  for (const filesPerDirectory of [100, 2000]) {
    const tree = path.join(scratch, `tree-${filesPerDirectory}`);
    makeTree(tree, 20_000 * scale, filesPerDirectory);
    run('sync', ['-f', tree]);
    console.log(`${20_000 * scale} files, ${filesPerDirectory} to a directory`);
    const commands = {
      'mke2fs -d': ['mke2fs', '-qt', 'ext4', '-d', tree, image, `${scale}G`],
      'inodefs mkfs --from': [INODEFS, 'mkfs', image, `${scale}G`, '--from', tree],
    };
    comparePrograms(commands, () => {
      assert.equal(fsckComplaints(image), '');
      fs.rmSync(image);
    });
  }
}
