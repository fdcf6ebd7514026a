import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { assertClean, debugfs, GEOMETRIES, mke2fs, run } from '../support/images.js';
import { workspace } from './support.js';

const listing = (cwd) =>
  run('find', ['.', '-printf', '%p %y %m %n %l %TY-%Tm-%Td %TH:%TM:%.9TS\\n'], { cwd, encoding: 'latin1' })
    .split('\n')
    .sort();

t.test('a tree survives the way in, across and out', async (t) => {
  const { at, cwd, image, converse } = workspace(t, {
    'tree/data': randomBytes(2_500_000),
    'tree/empty': '',
    'tree/sealed/inner/a\nb': 'newline',
    'tree/sparse': 'start',
    secret: 'not to be copied',
  });
  fs.writeFileSync(Buffer.concat([Buffer.from(at('tree/caf')), Buffer.of(0xe9)]), 'Latin-1');
  fs.truncateSync(at('tree/sparse'), 5 * 2 ** 30);
  fs.appendFileSync(at('tree/sparse'), 'middle');
  fs.truncateSync(at('tree/sparse'), 6 * 2 ** 30);
  fs.linkSync(at('tree/data'), at('tree/sealed/hard'));
  fs.symlinkSync(at('secret'), at('tree/link'));
  fs.symlinkSync('..', at('tree/up'));
  fs.chmodSync(at('tree/data'), 0o751);
  fs.chmodSync(at('tree/sealed'), 0o555);
  run('find', ['tree', '-exec', 'touch', '-hd', '2001-02-03 04:05:06.5', '{}', '+'], { cwd });
  run('touch', ['-d', '1960-01-01', at('tree/empty')]);

  for (const [index, geometry] of GEOMETRIES.entries()) {
    fs.renameSync(mke2fs(t, { ...geometry, size: '32M' }), image);
    const out = at(`out${index}`);
    converse([
      ['incp -r tree /', 'OK'],
      ['cp tree second', 'OK'],
      [`outcp -r second ${out}`, 'OK'],
      ['cat second/caf\\xe9', 'Latin-1'],
    ]);
    t.same(listing(out), listing(at('tree')), `${geometry.name}: names, modes, links and times`);
    t.equal(run('diff', ['-r', '--no-dereference', '-x', 'sparse', at('tree'), out]), '');
    const { size, blocks } = fs.statSync(`${out}/sparse`);
    t.ok(size === 6 * 2 ** 30 && blocks < 100, 'holes');
    t.equal(run('dd', [`if=${out}/sparse`, 'bs=1', 'skip=5G', 'count=6']), 'middle');
    assertClean(t, image);
  }
  run('chmod', ['-R', 'u+w', cwd]);
});

t.test('a copy that does not fit changes nothing', async (t) => {
  const { converse, image, inodefs } = workspace(t, {
    'old/a': 'old\n',
    'new/a': 'new\n',
    'new/z': randomBytes(3_000_000),
    half: randomBytes(600_000),
    'clash/a': 'new\n',
    'clash/half/x': '',
  });
  converse([
    ['format 1MB', 'OK'],
    ['incp -r old d', 'OK'],
    ['incp half d', 'OK'],
  ]);
  const state = () => [
    inodefs(['df', 'disk.img']).stdout,
    debugfs(image, ['ls /', 'stat d/half'])
      .replace(/ctime.*|checksum.*|\(\d+\)/g, '')
      .split(/\s+/),
  ];
  const before = state();
  converse([
    ...['incp new/z d/a', 'incp -r new/. d', 'incp -r new e', 'cp d/half d/a', 'cp d e'].map((line) => [
      line,
      'NO SPACE',
    ]),
    ['xcp d/a d/half d/a', 'NO SPACE'],
    ['add d/half d/half', 'NO SPACE'],
    ['incp -r clash/. d', 'NOT A DIRECTORY'],
    ['open a d/a', 'OK'],
    [`write d/a ${'x'.repeat(600_000)}`, 'NO SPACE'],
    ['cat d/a', 'old'],
    ['ls d', 'FILE: a', 'FILE: half'],
  ]);
  t.same(state(), before);
  assertClean(t, image);
});

t.test('trees merge, and what stands in the way on the host is left alone', async (t) => {
  const { at, converse, image } = workspace(t, {
    'tree/a': 'new',
    'tree/sub/b': 'new',
    'merged/tree/a': 'old',
    'merged/tree/sub/kept': 'kept',
    'blocked/tree/a': 'old',
    'outside/victim': 'safe',
    'linked/tree/sub/kept': '',
    'trap/disk.img': 'overwritten',
  });
  fs.symlinkSync(at('outside'), at('blocked/tree/sub'));
  fs.symlinkSync(at('outside/victim'), at('linked/tree/a'));
  fs.symlinkSync('disk.img', at('alias'));
  run('mkfifo', [at('tree/pipe'), at('sink')]);
  const sink = fs.openSync(at('sink'), fs.constants.O_RDWR | fs.constants.O_NONBLOCK);
  t.teardown(() => fs.closeSync(sink));
  const { stderr } = converse([
    ['format 8MB', 'OK'],
    ['incp -r tree /', 'OK'],
    ['incp -r trap /', 'OK'],
    ['ls -l tree/pipe', /^prw/],
    ['outcp -r tree merged', 'OK'],
    ['outcp -r tree blocked', 'NOT A DIRECTORY'],
    ['outcp -r tree linked', 'OK'],
    ['outcp tree/a sink', 'OK'],
    ...[
      'outcp tree/a disk.img',
      'outcp tree/a alias',
      'outcp trap/disk.img .',
      'outcp -r trap/. .',
      'incp disk.img /',
    ].map((line) => [line, 'IN USE']),
    ['incp -r . all', 'OK'],
    ['ls all/disk.img', 'PATH NOT FOUND'],
  ]);
  const read = (name) => fs.readFileSync(at(name), 'utf8');
  t.same(
    ['a', 'sub/b', 'sub/kept'].map((name) => read(`merged/tree/${name}`)),
    ['new', 'new', 'kept'],
  );
  t.same([read('blocked/tree/a'), fs.readdirSync(at('blocked/tree'))], ['old', ['a', 'sub']]);
  t.same(
    [read('linked/tree/a'), read('outside/victim'), fs.readdirSync(at('outside'))],
    ['new', 'safe', ['victim']],
  );
  t.equal(fs.readSync(sink, Buffer.alloc(9)), 'new'.length, 'a pipe is written to, not replaced');
  t.match(stderr, /skipped "pipe"/);
  t.match(stderr, /skipped "\.\/disk\.img": the image itself/);
  t.notMatch(run('find', [at('.')]), '.inodefs-');
  assertClean(t, image);
});

t.test('a damaged image cannot lead outcp out of its target', async (t) => {
  const { at, converse, image } = workspace(t, { file: 'x', 'outside/kept': '', 'out/slash/kept': '' });
  fs.renameSync(mke2fs(t, { type: 'ext2', size: '4M', features: '^dir_index' }), image);
  converse(
    [
      'mkdir -p slash/inner',
      'incp file slash/inner/UP_UP_UP_outside_x',
      'mkdir twice',
      `slink ${at('outside')} twice/NAME1`,
      'mkdir twice/NAME2',
      'incp file twice/NAME2',
      'mkdir files',
      `slink ${at('outside/kept')} files/FILE1`,
      'incp file files/FILE2',
    ].map((line) => [line, 'OK']),
  );
  const bytes = fs.readFileSync(image, 'latin1').replaceAll('UP_UP_UP_outside_x', '../../../outside/x');
  fs.writeFileSync(image, bytes.replaceAll('NAME2', 'NAME1').replaceAll('FILE2', 'FILE1'), 'latin1');
  const before = run('find', [at('out'), at('outside'), '-type', 'f', '-printf', '%p %s\\n', '-o', '-print']);
  converse(
    [
      ['outcp -r slash out', 'DAMAGED'],
      ['outcp -r twice out', 'EXIST'],
      ['outcp -r files out', 'EXIST'],
    ],
    '--read-only',
  );
  t.equal(
    run('find', [at('out'), at('outside'), '-type', 'f', '-printf', '%p %s\\n', '-o', '-print']),
    before,
  );
});

t.test('a set-user-ID bit does not pass to another owner', async (t) => {
  const { at, converse, image } = workspace(t, { file: 'x' });
  converse([
    ...[
      'format 1MB',
      'incp file a',
      'chmod 6755 a',
      'cp a b',
      'chown 4242:4242 a',
      'chmod 6755 a',
      'cp a c',
      'outcp a d',
    ].map((line) => [line, 'OK']),
    ['ls -l b', /^-rwsr-sr-x/],
    ['ls -l c', /^-rwxr-xr-x/],
  ]);
  t.equal(fs.statSync(at('d')).mode & 0o7777, 0o755);
  assertClean(t, image);
});
