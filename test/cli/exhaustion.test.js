// What happens when there is no room, or no reader, for what a command writes.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { workspace } from '../shell/support.js';
import { assertRefused, INODEFS } from '../support/commands.js';
import { assertClean, attempt } from '../support/images.js';

const MIB = 2 ** 20;

/** Runs a script in which "$0" is inodefs and "small" is a filesystem of 3 MiB. */
const beside = (cwd) => (script) =>
  attempt(
    'unshare',
    ['-m', 'bash', '-c', `mkdir -p small; mount -t tmpfs -o size=3M none small; ${script}`, INODEFS],
    { cwd },
  );

t.test('a stream that cannot fit is refused for that, before it fills the host', async (t) => {
  const parts = Object.fromEntries(
    Array.from({ length: 80 }, (_, index) => [`parts/${index}`, 'x'.repeat(65_536)]),
  );
  const bash = beside(workspace(t, { large: 'x'.repeat(5 * MIB), ...parts }).cwd);
  for (const script of [
    'tar -czf in.tgz large; "$0" mkfs small/img 4M --from in.tgz',
    'tar -cf in.tar parts; "$0" mkfs small/img 1M --from - <in.tar',
    'SOURCE_DATE_EPOCH=1 "$0" mkfs small/img 1M --from in.tgz',
  ]) {
    assertRefused(t, bash(script), /is too small for the files of/);
  }
  for (const size of ['', '64M']) {
    const result = bash(`"$0" mkfs small/img ${size} --from in.tgz`);
    assertRefused(t, result, /the temporary directory \S+small is full: .* in\.tgz/);
  }
});

t.test('a stream larger than the image is taken if its files fit', async (t) => {
  const { cwd, image } = workspace(t, { data: randomBytes(MIB), zeros: Buffer.alloc(8 * MIB) });
  for (const source of [
    'tar -c --hard-dereference data data data data data data |',
    'truncate -s 1G holes; tar -cS --format=pax holes data |',
    'tar -c zeros data | SOURCE_DATE_EPOCH=1',
  ]) {
    t.has(beside(cwd)(`${source} "$0" mkfs disk.img 4M --force --from -`), { status: 0, stderr: '' }, source);
    assertClean(t, image);
  }
});

t.test('output that is lost fails the command, and a closed pipe ends it quietly', async (t) => {
  const { at, converse, cwd, image } = workspace(t, { data: randomBytes(100_000) });
  converse([
    ['format 4MB', 'OK'],
    ['incp data /', 'OK'],
  ]);
  const bash = beside(cwd);
  const leaving = (bytes) => `head -c ${3 * MIB - bytes} /dev/zero >small/fill; "$0"`;
  for (const command of ['cat disk.img /data', 'export disk.img', 'manual']) {
    assertRefused(t, bash(`${leaving(4096)} ${command} >small/out`), /no space left/);
  }
  t.match(bash(`${leaving(0)} check disk.img --json >small/out`), { status: 8, stderr: /standard output/ });

  attempt('mkfifo', [at('pipe')]);
  const unread = (command) => bash(`exec 3<>pipe 4>pipe 3<&-; "$0" ${command} >&4`);
  for (const command of ['manual', 'ls disk.img', 'export disk.img', 'defrag disk.img']) {
    t.has(unread(command), { status: 141, stderr: '' }, command);
  }
  t.has(unread('check disk.img'), { status: 0, stderr: '' }, 'check keeps its verdict');
  assertClean(t, image);
});
