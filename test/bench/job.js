// A short job from start to end, as a script would run it: mount, copy a tree in, read it, remove it, unmount.
import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { fsckComplaints, run } from '../support/images.js';
import { DRIVERS, formatImage, withMount } from './drivers.js';
import { median } from './programs.js';
import { makeTree, MIB } from './workloads.js';

const ROUNDS = 7;
const NAMES = ['inodefs', 'fuse2fs'];

export async function compareJobs(scratch) {
  const [image, root, source] = ['image', 'mnt', 'source'].map((name) => path.join(scratch, name));
  const rows = {};
  for (const count of [500, 2000]) {
    const bytes = makeTree(source, count);
    const job = () => {
      const script = 'cp -a "$1" "$2/copy"; find "$2/copy" -type f -exec cat {} + | wc -c; rm -r "$2/copy"';
      assert.equal(Number(run('sh', ['-ec', script, 'sh', source, root])), bytes);
    };
    const times = NAMES.map(() => []);
    for (let round = 0; round < ROUNDS; round++) {
      for (const [column, name] of NAMES.entries()) {
        formatImage(DRIVERS[name], image, 512 * MIB);
        const { seconds, mountMilliseconds } = await withMount(DRIVERS[name], image, root, job);
        times[column].push(seconds + mountMilliseconds / 1000);
        assert.equal(fsckComplaints(image), '');
      }
    }
    rows[`${count} files`] = Object.fromEntries(
      NAMES.map((name, column) => [name, Number(median(times[column]).toFixed(3))]),
    );
    fs.rmSync(source, { recursive: true });
  }
  fs.rmSync(image);
  console.log(`Median seconds over ${ROUNDS} rounds, from the driver's start until the image is synced`);
  console.table(rows);
}
