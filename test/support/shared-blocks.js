// Volumes as Android's build makes them: equal blocks are stored once.
import fs from 'node:fs';
import path from 'node:path';
import { attempt, debugfs, mke2fs, run, scratch } from './images.js';

const BLOCKS = 150;

/** A full volume. Its files share blocks with each other, wholly and in part, and one with itself. */
export function sharingImage(t, options = {}) {
  const root = scratch(t);
  const blocks = Array.from({ length: BLOCKS }, (_, index) => Buffer.alloc(1024, `block ${index} `));
  fs.writeFileSync(path.join(root, 'first'), Buffer.concat(blocks));
  const maps = {
    same: blocks.map((_, index) => index),
    backwards: blocks.map((_, index) => BLOCKS - 1 - index),
    repeated: blocks.map(() => 7),
    partly: blocks.map((_, index) => (index % 50 < 20 ? index : undefined)),
  };
  for (const name of Object.keys(maps))
    fs.writeFileSync(path.join(root, name), Buffer.alloc(BLOCKS * 1024, name));
  const image = mke2fs(t, {
    blockSize: 1024,
    size: '3M',
    ...options,
    args: ['-d', root, '-g', 1024, '-N', 48],
  });
  const places = debugfs(
    image,
    blocks.map((_, index) => `bmap first ${index}`),
  ).match(/^\d+$/gm);
  const commands = Object.entries(maps).flatMap(([name, map]) =>
    map.flatMap((source, index) => (source === undefined ? [] : [`bmap ${name} ${index} ${places[source]}`])),
  );
  debugfs(image, [...commands, 'feature shared_blocks'], { write: true });
  attempt('e2fsck', ['-fy', image]);
  const free = /^Free blocks: +(\d+)/m.exec(run('dumpe2fs', ['-h', image]))[1];
  fs.writeFileSync(path.join(root, 'filler'), Buffer.alloc((free - 12) * 1024, 'filler'));
  debugfs(image, ['feature -shared_blocks', `write ${root}/filler filler`, 'feature shared_blocks'], {
    write: true,
  });
  return image;
}
