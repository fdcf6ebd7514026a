// Builds an image from a tree of 20,000 files, beside `mke2fs -d`. Run it alone: node test/bench/build.js
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { INODEFS } from '../support/commands.js';
import { attempt, fsckComplaints } from '../support/images.js';

/** Sizes are spread evenly over the powers of two from 64 bytes to 64 KiB, as in a source tree. */
export function makeTree(top, files, filesPerDirectory) {
  const data = Buffer.alloc(2 ** 16, 'some bytes that are not zero ');
  for (let index = 0; index < files; index++) {
    const number = Math.floor(index / filesPerDirectory);
    const directory = path.join(top, `group-${number >> 4}`, `directory-${number}`);
    if (index % filesPerDirectory === 0) fs.mkdirSync(directory, { recursive: true });
    const size = Math.floor(2 ** (6 + 10 * ((index * 0.618034) % 1)));
    fs.writeFileSync(path.join(directory, `file-${index}.dat`), data.subarray(0, size));
  }
}

/** Needs GNU time. */
function measure(command) {
  const { status, stderr } = attempt('time', ['-f', '%e %U %S %M', ...command], { timeout: 600_000 });
  if (status !== 0) throw new Error(`${command.join(' ')} failed: ${stderr}`);
  const [seconds, user, system, kibibytes] = stderr.trim().split('\n').at(-1).split(' ').map(Number);
  return { seconds, cpuSeconds: Number((user + system).toFixed(2)), peakMiB: Math.round(kibibytes / 1024) };
}

/** The median of each figure, for each program. They take turns, and the tree is in the page cache. */
export function benchmarkBuild({ files = 20_000, filesPerDirectory = 100, rounds = 5 } = {}) {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'inodefs-bench-'));
  const [tree, image] = ['tree', 'image'].map((name) => path.join(directory, name));
  const commands = {
    inodefs: [INODEFS, 'mkfs', image, '1G', '--from', tree],
    mke2fs: ['mke2fs', '-q', '-t', 'ext4', '-d', tree, image, '1G'],
  };
  const runs = { inodefs: [], mke2fs: [] };
  try {
    makeTree(tree, files, filesPerDirectory);
    attempt('sync', ['-f', tree]);
    for (let round = 0; round < rounds; round++) {
      for (const [name, command] of Object.entries(commands)) {
        runs[name].push(measure(command));
        const complaints = round === 0 && fsckComplaints(image);
        if (complaints) throw new Error(`${name} built a damaged image: ${complaints}`);
        fs.rmSync(image);
      }
    }
  } finally {
    fs.rmSync(directory, { recursive: true });
  }
  const median = (all, key) =>
    all.map((run) => run[key]).sort((left, right) => left - right)[all.length >> 1];
  const medians = (all) => Object.fromEntries(Object.keys(all[0]).map((key) => [key, median(all, key)]));
  return { inodefs: medians(runs.inodefs), mke2fs: medians(runs.mke2fs) };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const filesPerDirectory of [100, 2000]) {
    console.log(`20,000 files, ${filesPerDirectory} to a directory`);
    console.table(benchmarkBuild({ filesPerDirectory }));
  }
}
