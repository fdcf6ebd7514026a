import fs from 'node:fs';
import t from 'tap';
import { assertRefused, INODEFS } from '../support/commands.js';
import { makeDisk } from '../support/disks.js';
import { assertClean, attempt } from '../support/images.js';
import { workspace } from './support.js';

t.test('each command runs alone, and prints nothing but data', async (t) => {
  const { at, cwd, converse, image, inodefs } = workspace(t, { note: 'no newline' });
  const output = (name, ...words) => {
    const { status, stdout, stderr } = inodefs([name, 'disk.img', ...words]);
    t.same([status, stderr], [0, ''], `${name} ${words.join(' ')}`);
    return stdout;
  };
  const json = (...words) => JSON.parse(output(...words, '--json'));
  const bash = (script) => attempt('bash', ['-c', script, INODEFS], { cwd, encoding: 'latin1' });
  assertRefused(t, inodefs(['ls', 'disk.img']), /disk.img does not exist/);
  converse([['format 8MB', 'OK']]);
  const changes = [
    'mkdir -p a/b',
    'incp note a',
    'cp a/note c',
    'mv c d',
    'ln -s d a/e',
    'chmod 600 d',
    'chown 1:2 d',
  ];
  for (const line of [...changes, 'rmdir a/b', 'mkdir -p x/y', 'rm -r x'])
    t.equal(output(...line.split(' ')), '');

  const before = fs.statSync(image).mtimeMs;
  t.equal(output('cat', 'd'), 'no newline');
  output('outcp', 'd', 'back');
  t.equal(fs.readFileSync(at('back'), 'utf8'), 'no newline');
  t.match(json('ls'), [
    { name: 'a', type: 'directory' },
    { name: 'd', mode: '0600', uid: 1, gid: 2, size: 10 },
    { name: 'lost+found' },
  ]);
  t.same(
    json('tree', '/a').map(({ path, target }) => [path, target]),
    [
      ['/a', undefined],
      ['/a/e', 'd'],
      ['/a/note', undefined],
    ],
  );
  t.same(json('blocks', 'd'), [json('info', 'd').runs[0].physical]);
  t.match(json('df'), { size: 8 << 20, blocks: 8192, directories: 3 });
  assertRefused(t, inodefs(['ls', 'disk.img', 'x']), /PATH NOT FOUND/);
  t.match(inodefs(['cat', 'disk.img', 'x']), { status: 1, stdout: /^$/ });
  t.equal(fs.statSync(image).mtimeMs, before, 'reading writes nothing');
  assertRefused(t, inodefs(['rmdir', 'disk.img', 'a']), /NOT EMPTY/);

  const piped = bash(
    `head -c 3000000 /dev/zero | "$0" incp disk.img /dev/stdin $'a/\\xff' && "$0" ls disk.img a`,
  );
  t.match(piped.stdout, 'FILE: \xff\n', 'a pipe is a source, and an argument keeps its bytes');
  const cut = bash(`"$0" cat disk.img $'a/\\xff' | head -c 0; echo \${PIPESTATUS[0]}`);
  t.same([cut.stdout, cut.stderr], ['141\n', ''], 'a closed pipe is no cause for a message');
  t.equal(bash(`(echo mkdir last; yes pwd) | "$0" disk.img | head -1`).stderr, '');
  converse([['cd last', 'OK']]);
  assertClean(t, image);
});

t.test('a partition is found or chosen, and format spares the rest of the disk', async (t) => {
  const { converse, image, inodefs } = workspace(t);
  fs.renameSync(makeDisk(t, ['start=1MiB,size=8MiB', 'start=9MiB,size=8MiB'], { one: [1, 8] }), image);
  converse([
    ['mkdir first', 'OK'],
    ['format 1MB', 'CANNOT CREATE FILE'],
  ]);
  converse(
    [
      ['ls', 'NOT FORMATTED'],
      ['init', 'OK'],
      ['mkdir second', 'OK'],
    ],
    '--partition',
    '2',
  );
  t.match(inodefs(['ls', 'disk.img', '-o', 'offset=1M']).stdout, 'DIR: first');
  t.match(inodefs(['ls', 'disk.img', '--partition', '2']).stdout, 'DIR: second');
  assertRefused(t, inodefs(['disk.img'], { input: 'ls' }), /choose one with --partition/);
  for (const mebibytes of [1, 9]) assertClean(t, `${image}?offset=${mebibytes << 20}`);
});

t.test('with --grow, a copy that does not fit enlarges the image', async (t) => {
  const { converse, image, inodefs } = workspace(t, { big: Buffer.alloc(12 << 20, 'x') });
  converse(
    [
      ['format 8MB', 'OK'],
      ['incp big /', 'OK'],
      ['info big', /^big – 12582912 B/],
    ],
    '--grow',
  );
  inodefs(['incp', '--grow', 'disk.img', 'big', 'again']);
  t.equal(inodefs(['--grow', 'disk.img'], { input: 'cp big third' }).stdout, 'OK\n');
  t.match(
    inodefs(['info', 'disk.img', 'again']).stdout,
    /12582912 B/,
    'a bare --grow may stand before the image',
  );
  assertClean(t, image);
});

t.test('a name that is opened again means the new file', async (t) => {
  const { converse, image } = workspace(t);
  const steps = ['format 8MB', 'open w f', 'rm f', 'open w f', 'write f kept', 'close f'];
  converse([...steps.map((line) => [line, 'OK']), ['info f', /^f – [45] B/]]);
  assertClean(t, image);
});
