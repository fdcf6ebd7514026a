// What a driver costs apart from its work: time to start, an idle mount, and memory under load.
import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { inodefs } from '../support/commands.js';
import { fsckComplaints, run } from '../support/images.js';
import { DRIVERS, formatImage, withMount } from './drivers.js';
import { median } from './programs.js';
import { LONG } from './workloads.js';

const STARTS = 11;
/** V8 tidies its heap once, some seconds after the last work. */
const SETTLING_SECONDS = 15;
const IDLE_SECONDS = 30;
const MILLISECONDS_PER_TICK = 10;

const processFile = ({ pid }, name) => fs.readFileSync(`/proc/${pid}/${name}`, 'utf8');
const peakMemory = (driver) =>
  `${Math.round(/VmHWM:\s*(\d+)/.exec(processFile(driver, 'status'))[1] / 1024)} MiB`;

function activity(driver) {
  const [user, system] = processFile(driver, 'stat').split(') ')[1].split(' ').slice(11, 13).map(Number);
  return [
    (user + system) * MILLISECONDS_PER_TICK,
    Number(/^write_bytes: (\d+)/m.exec(processFile(driver, 'io'))[1]),
  ];
}

async function medianMilliseconds(measure) {
  const times = [];
  while (times.length < STARTS) times.push(await measure());
  return `${Math.round(median(times))} ms`;
}

const timeOf = (action) => () => {
  const start = performance.now();
  action();
  return performance.now() - start;
};

export async function measureStart(scratch) {
  const [image, root] = [path.join(scratch, 'image'), path.join(scratch, 'mnt')];
  const mounted = (work) => withMount(DRIVERS.inodefs, image, root, work);
  const figures = {};
  for (const size of ['1T', '1G']) {
    inodefs('mkfs', '--force', image, size);
    figures[`mount -f, ${size}`] = await medianMilliseconds(
      async () => (await mounted(() => {})).mountMilliseconds,
    );
    figures[`mount, ${size}`] = await medianMilliseconds(() => {
      const milliseconds = timeOf(() => inodefs('mount', image, root))();
      inodefs('umount', root);
      return milliseconds;
    });
  }
  figures['inodefs ls'] = await medianMilliseconds(timeOf(() => inodefs('ls', image)));
  figures['node -e 0'] = await medianMilliseconds(timeOf(() => run(process.execPath, ['-e', 0])));
  await mounted(async (driver) => {
    await delay(SETTLING_SECONDS * 1000);
    const before = activity(driver);
    await delay(IDLE_SECONDS * 1000);
    const [cpu, written] = activity(driver).map((value, index) => value - before[index]);
    figures[`idle for ${IDLE_SECONDS} s`] = `${cpu} ms of CPU, ${written} bytes written`;
  });
  fs.rmSync(image);
  console.table(figures);
}

export async function measureMemory(scratch) {
  const [image, root] = [path.join(scratch, 'image'), path.join(scratch, 'mnt')];
  const peak = async (script) => {
    const work = (driver) => (run('sh', ['-ec', script], { ...LONG, cwd: root }), peakMemory(driver));
    const { result, seconds } = await withMount(DRIVERS.inodefs, image, root, work);
    return `${result}, ${seconds.toFixed(1)} s`;
  };
  formatImage(DRIVERS.inodefs, image, 8 * 2 ** 30, ['-N', 1_100_000]);
  console.table({
    'write 5 GiB': await peak('dd if=/dev/zero of=large bs=1M count=5120 status=none; rm large'),
    'make a million files': await peak(
      'for d in $(seq 1000); do mkdir $d; seq -f $d/%g 1000 | xargs touch; done',
    ),
    'stat a million files': await peak('test $(find . -type f -size 0 | wc -l) = 1000000'),
  });
  assert.equal(fsckComplaints(image), '');
  fs.rmSync(image);
}
