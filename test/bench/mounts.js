// The same work on each driver, side by side. Only ratios within one run mean anything.
import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { fsckComplaints } from '../support/images.js';
import { DRIVERS, formatImage, withMount } from './drivers.js';
import { median } from './programs.js';
import { MIB, workloads } from './workloads.js';

export async function compareMounts(scratch, { scale, rounds, drivers }) {
  const [image, root] = [path.join(scratch, 'image'), path.join(scratch, 'mnt')];
  const work = Object.entries(workloads(scratch, root, scale));
  const times = work.map(() => drivers.map(() => []));
  for (let round = 0; round < rounds; round++) {
    for (const [column, name] of drivers.entries()) {
      formatImage(DRIVERS[name], image, 2048 * MIB * scale);
      for (const [row, [, workload]] of work.entries()) {
        times[row][column].push((await withMount(DRIVERS[name], image, root, workload)).seconds);
      }
      if (name !== 'ntfs-3g') assert.equal(fsckComplaints(image), '');
      fs.rmSync(image);
    }
  }

  const rows = times.map((row) =>
    Object.fromEntries(drivers.map((name, column) => [name, median(row[column])])),
  );
  const rounded = (row) => Object.fromEntries(drivers.map((name) => [name, Number(row[name].toFixed(3))]));
  console.log(`Median seconds over ${rounds} rounds, at scale ${scale}, unmount included`);
  console.table(Object.fromEntries(work.map(([name], row) => [name, rounded(rows[row])])));
  if (!['inodefs', 'fuse2fs', 'ntfs-3g'].every((name) => drivers.includes(name))) return;
  // The peers write no journal, so their fsync promises less.
  const comparable = rows.filter((_, row) => !work[row][0].startsWith('fsync'));
  const product = comparable.reduce(
    (all, row) => (all * Math.min(row.fuse2fs, row['ntfs-3g'])) / row.inodefs,
    1,
  );
  const mean = product ** (1 / comparable.length);
  console.log(
    `Geometric mean without fsync: ${mean.toFixed(2)} times as fast as the better of fuse2fs and ntfs-3g on each`,
  );
}
