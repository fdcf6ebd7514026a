// Untar onto a qcow2 disk, against the same onto a raw file.
import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { fsckComplaints, run } from '../support/images.js';
import { convert } from '../support/virtual-disks.js';
import { DRIVERS, formatImage, withMount } from './drivers.js';
import { median } from './programs.js';
import { MIB, workloads } from './workloads.js';

export async function compareVirtualDisk(scratch, { scale, rounds }) {
  const [raw, root] = [path.join(scratch, 'image'), path.join(scratch, 'mnt')];
  const untar = workloads(scratch, root, scale)['untar 5,000 files'];
  const time = async (image) => (await withMount(DRIVERS.inodefs, image, root, untar)).seconds;
  const times = { raw: [], qcow2: [] };
  for (let round = 0; round < rounds; round++) {
    formatImage(DRIVERS.inodefs, raw, 2048 * MIB * scale);
    const qcow2 = convert(raw, 'qcow2');
    run('sync', [qcow2]);
    times.raw.push(await time(raw));
    times.qcow2.push(await time(qcow2));
    run('qemu-img', ['convert', '-f', 'qcow2', '-O', 'raw', qcow2, raw]);
    assert.equal(fsckComplaints(raw), '');
    for (const file of [raw, qcow2]) fs.rmSync(file);
  }
  const [onRaw, onQcow2] = [median(times.raw), median(times.qcow2)];
  console.log(`Median seconds to untar over ${rounds} rounds, at scale ${scale}, unmount included`);
  console.log(
    `raw ${onRaw.toFixed(3)}, qcow2 ${onQcow2.toFixed(3)}: ${(onQcow2 / onRaw).toFixed(2)} times as long`,
  );
}
