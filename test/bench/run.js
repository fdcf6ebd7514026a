// usage: node test/bench/run.js [PART...] [--scale N] [--rounds N] [--drivers A,B]. It needs root.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { attempt } from '../support/images.js';
import { compareBuilds, measureLargeBuild } from './build.js';
import { compareChecks } from './check.js';
import { DRIVERS } from './drivers.js';
import { measureMemory, measureStart } from './footprint.js';
import { compareJobs } from './job.js';
import { compareMounts } from './mounts.js';
import { compareVirtualDisk } from './virtual.js';
import { measureRequests } from './requests.js';
import { LONG } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    scale: { type: 'string', default: '1' },
    rounds: { type: 'string', default: '3' },
    drivers: { type: 'string', default: Object.keys(DRIVERS).join() },
  },
});
const settings = {
  scale: Number(values.scale),
  rounds: Number(values.rounds),
  drivers: values.drivers.split(','),
};

const PARTS = {
  mounts: compareMounts,
  job: compareJobs,
  requests: measureRequests,
  start: measureStart,
  memory: measureMemory,
  build: compareBuilds,
  'large-build': measureLargeBuild,
  check: compareChecks,
  virtual: compareVirtualDisk,
};

console.log(
  `${os.availableParallelism()} × ${os.cpus()[0].model}, Linux ${os.release()}, Node ${process.version}`,
);
for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
  if (!PARTS[name])
    throw new Error(`there is no benchmark ${name}; choose from ${Object.keys(PARTS).join(', ')}`);
  const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'inodefs-bench-')));
  fs.mkdirSync(path.join(scratch, 'mnt'));
  try {
    console.log(`\n${name}`);
    await PARTS[name](scratch, settings);
  } finally {
    attempt('rm', ['-rf', '--one-file-system', scratch], LONG);
  }
}
