// The cost of each kind of request, with no kernel in the way. A real mount's requests are recorded,
// and then served again by a process that has just started, as most drivers have.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { run } from '../support/images.js';
import { DRIVERS, formatImage, withMount } from './drivers.js';
import { median } from './programs.js';
import { MIB, workloads } from './workloads.js';

const PLAYER = fileURLToPath(new URL('request-player.js', import.meta.url));
/** Left out: what only moves data. */
const BULK = /MiB|overwrite/;
const FEWEST_SHOWN = 200;

export async function measureRequests(scratch, { scale, rounds }) {
  const [image, before, copy, stream, root] = ['image', 'before', 'copy', 'stream', 'mnt'].map((name) =>
    path.join(scratch, name),
  );
  formatImage(DRIVERS.inodefs, image, 512 * MIB * scale);
  const rows = [];
  for (const [name, workload] of Object.entries(workloads(scratch, root, scale))) {
    if (BULK.test(name)) continue;
    run('cp', ['--sparse=always', image, before]);
    await withMount({ mount: [process.execPath, PLAYER, 'record', stream] }, image, root, workload);
    const replays = Array.from({ length: rounds }, () => {
      run('cp', ['--sparse=always', before, copy]);
      run('sync', [copy]);
      return JSON.parse(run(process.execPath, [PLAYER, 'replay', stream, copy]));
    });
    for (const [request, { count }] of Object.entries(replays[0])) {
      const milliseconds = median(replays.map((costs) => costs[request].milliseconds));
      const figures = { count, 'µs each': Number(((milliseconds * 1000) / count).toFixed(1)) };
      if (count >= FEWEST_SHOWN)
        rows.push({ workload: name, request, ...figures, ms: Math.round(milliseconds) });
    }
  }
  console.table(rows);
  for (const file of [image, before, copy, stream]) fs.rmSync(file);
}
