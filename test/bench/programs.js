// Times whole programs against one another, with GNU time.
import { attempt } from '../support/images.js';

const ROUNDS = 7;

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function measure(command) {
  const start = performance.now();
  const { status, stdout, stderr } = attempt('time', ['-f', '%U %S %M', ...command], { timeout: 600_000 });
  const seconds = (performance.now() - start) / 1000;
  if (status !== 0) throw new Error(`${command.join(' ')} exited with ${status}\n${stdout}${stderr}`);
  const [user, system, kibibytes] = stderr.trim().split('\n').at(-1).split(' ').map(Number);
  return { seconds, 'CPU seconds': user + system, 'peak MiB': kibibytes / 1024 };
}

/** The commands take turns, with `afterEach` in between. Prints and returns the median of each figure. */
export function comparePrograms(commands, afterEach = () => {}, rounds = ROUNDS) {
  const runs = Object.keys(commands).map(() => []);
  for (let round = 0; round < rounds; round++) {
    Object.values(commands).forEach((command, index) => {
      runs[index].push(measure(command));
      afterEach();
    });
  }
  const medians = (all) =>
    Object.fromEntries(
      Object.keys(all[0]).map((key) => [key, Number(median(all.map((run) => run[key])).toFixed(2))]),
    );
  console.table(Object.fromEntries(Object.keys(commands).map((name, index) => [name, medians(runs[index])])));
  return runs.map(medians);
}
