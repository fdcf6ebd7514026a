import fs from 'node:fs';
import t from 'tap';
import { assertRefused } from '../support/commands.js';
import { assertClean, debugfs, mke2fs, run } from '../support/images.js';
import { workspace } from './support.js';

const FILES = { one: 'one\n', two: 'two\n', big: Buffer.alloc(300_000, 'x') };
const PREPARED = [
  ['format 8MB', 'OK'],
  ['incp one /', 'OK'],
  ['incp two two', 'OK'],
  ['mkdir d', 'OK'],
];

function session(name, steps) {
  t.test(name, async (t) => {
    const { converse, image } = workspace(t, FILES);
    converse([...PREPARED, ...steps]);
    assertClean(t, image);
  });
}

session('directories are made, entered, listed and removed', [
  ['mkdir d', 'EXIST'],
  ['mkdir x/y', 'PATH NOT FOUND'],
  ['mkdir one/y', 'PATH NOT FOUND'],
  [`mkdir ${'n'.repeat(256)}`, 'NAME TOO LONG'],
  [`mkdir -p x/${'n'.repeat(256)}`, 'NAME TOO LONG'],
  ['mkdir -p one', 'EXIST'],
  ['mkdir -p one/x', 'PATH NOT FOUND'],
  ['mkdir -p d/e/f', 'OK'],
  ['mkdir -p d/e', 'OK'],
  ['slink e/f d/link', 'OK'],
  ['ls', 'DIR: d', 'DIR: lost+found', 'FILE: one', 'FILE: two'],
  ['ls d', 'DIR: e', 'LINK: link -> e/f'],
  ['ls one', 'FILE: one'],
  ['ls -l one', /^-rw-r--r-- +1 +0 +0 +4 \d{4}-\S+Z one$/],
  ['ls x', 'PATH NOT FOUND'],
  ['tree d', 'd', '  e/', '    f/', '  link -> e/f'],
  ['tree x', 'PATH NOT FOUND'],
  ['cd x', 'PATH NOT FOUND'],
  ['cd one', 'PATH NOT FOUND'],
  ['cd d/link', 'OK'],
  ['pwd', '/d/e/f'],
  ['mv /d/e /moved', 'OK'],
  ['pwd', '/moved/f'],
  ['rmdir ../f', 'OK'],
  ['mkdir here', 'PATH NOT FOUND'],
  ['pwd', 'PATH NOT FOUND'],
  ['cd /../d/./..', 'OK'],
  ['pwd', '/'],
  ['rmdir d', 'NOT EMPTY'],
  ['rmdir x', 'FILE NOT FOUND'],
  ['rmdir one', 'NOT A DIRECTORY'],
  ['rmdir /', 'INVALID ARGUMENT'],
  ['rm x', 'FILE NOT FOUND'],
  ['rm d', 'IS A DIRECTORY'],
  ['rm -r /', 'INVALID ARGUMENT'],
  ['rm -r d', 'OK'],
  ['rm one', 'OK'],
  ['ls', 'DIR: lost+found', 'DIR: moved', 'FILE: two'],
]);

session('files are copied, moved, joined and linked', [
  ...['cp', 'mv', 'ln', 'outcp', 'incp'].flatMap((command) => [
    [`${command} x y`, 'FILE NOT FOUND'],
    [`${command} one x/y`, 'PATH NOT FOUND'],
    [`${command} one x/`, 'PATH NOT FOUND'],
  ]),
  ['cat x', 'FILE NOT FOUND'],
  ['cat d', 'IS A DIRECTORY'],
  ['outcp d y', 'IS A DIRECTORY'],
  ['incp . y', 'IS A DIRECTORY'],
  ['cp one one', 'INVALID ARGUMENT'],
  ['cp one d', 'OK'],
  ['cp d d/inside', 'INVALID ARGUMENT'],
  ['mv d d/inside', 'INVALID ARGUMENT'],
  ['cp d two', 'NOT A DIRECTORY'],
  ['cp d dd', 'OK'],
  ['mv two dd', 'OK'],
  ['cp dd/two dd/one', 'OK'],
  ['cat dd/one', 'two'],
  ['cat d/one', 'one'],
  ['xcp one dd/two both', 'OK'],
  ['xcp one x both', 'FILE NOT FOUND'],
  ['xcp one one x/y', 'PATH NOT FOUND'],
  ['add both both', 'OK'],
  ['add x one', 'FILE NOT FOUND'],
  ['add one x', 'FILE NOT FOUND'],
  ['add d one', 'IS A DIRECTORY'],
  ['cat both', 'one', 'two', 'one', 'two'],
  ['ln one both', 'EXIST'],
  ['ln d again', 'IS A DIRECTORY'],
  ['ln one hard', 'OK'],
  ['add hard dd/two', 'OK'],
  ['slink one both', 'EXIST'],
  ['slink one x/y', 'PATH NOT FOUND'],
  ['ln -s one soft', 'OK'],
  ['cat soft', 'one', 'two'],
  ['slink self self', 'OK'],
  ['cat self', 'LOOP'],
  ['ls self', 'LINK: self -> self'],
  ['info hard', /^hard – 8 B – i-node 12 – links 2 – extents \d+$/],
  ['info soft', /^soft – 3 B – i-node \d+ – links 1 – no blocks$/],
  ['info x', 'FILE NOT FOUND'],
  ['blocks x', 'FILE NOT FOUND'],
]);

session('permissions apply after a login', [
  ['whoami', '0:0'],
  ['chmod 600 one', 'OK'],
  ['chmod u+x,g=r two', 'OK'],
  ['ls -l two', /^-rwxr--r--/],
  ['chmod 999 one', 'INVALID ARGUMENT'],
  ['chmod 600 x', 'FILE NOT FOUND'],
  ['chown 70000:7 d', 'OK'],
  ['chown pi d', 'INVALID ARGUMENT'],
  ['chown 1:1 x', 'FILE NOT FOUND'],
  ['mkdir -p d/mine/roots/inside', 'OK'],
  ['chown 70000 d/mine', 'OK'],
  ['login pi', 'INVALID ARGUMENT'],
  ['login 70000:7', 'OK'],
  ['whoami', '70000:7'],
  ...[
    ...[
      'cat one',
      'cp one d',
      'outcp one y',
      'incp big /',
      'mkdir y',
      'rm two',
      'mv two d',
      'ln two y',
      'slink a b',
    ],
    ...[
      'add two two',
      'chmod 777 two',
      'chown 0:0 d',
      'ls lost+found',
      'cd lost+found',
      'open w two',
      'open w y',
    ],
    'rmdir lost+found',
  ].map((line) => [line, 'PERMISSION DENIED']),
  ['cp two d/mine', 'OK'],
  ['rm -r d/mine', 'PERMISSION DENIED'],
  ['ls -l d/mine/two', /^-rwxr--r-- +1 70000 +7 /],
  ['login 0', 'OK'],
  ['cp one d/mine/two', 'OK'],
  ['ls -l d/mine/two', /^-rw------- +1 70000 +7 /],
]);

session('open files have a cursor', [
  ['open r x', 'FILE NOT FOUND'],
  ['open w x/y', 'PATH NOT FOUND'],
  ['open r d', 'IS A DIRECTORY'],
  ['open z one', 'INVALID ARGUMENT'],
  ...['read one', 'write one a', 'seek one 0', 'close one'].map((line) => [line, 'NOT OPEN']),
  ['read x', 'FILE NOT FOUND'],
  ['open w new', 'OK'],
  ['open r new', 'IN USE'],
  ['write new hello -r "wide  world"', 'OK'],
  ['read new', 'PERMISSION DENIED'],
  ['close new', 'OK'],
  ['open rw new', 'OK'],
  ['read new 5', 'hello'],
  ['write new !', 'OK'],
  ['seek new far', 'INVALID ARGUMENT'],
  ['seek new 4', 'OK'],
  ['rm new', 'OK'],
  ['read new', 'o!-r wide  world'],
  ['read new', ''],
  ['open a one', 'OK'],
  ['seek one 0', 'OK'],
  ['write one more', 'OK'],
  ['open r two', 'OK'],
  ['write two a', 'PERMISSION DENIED'],
  ['showopen', '/new – mode rw – position 20', '/one – mode a – position 8', '/two – mode r – position 0'],
  ['cat one', 'one', 'more'],
  ['close two', 'OK'],
  ['open w two', 'OK'],
  ['info two', /^two – 0 B/],
]);

session('words are quoted and escaped, and misuse is named', [
  [`mkdir "a b"`, 'OK'],
  [`mkdir a\\ b/'#"\\x41'`, 'OK'],
  [`mkdir "a b/it's \\xc3\\xa9" # a comment`, 'OK'],
  ['mkdir -- a\\x20b/-p', 'OK'],
  [`ls 'a b'`, 'DIR: #"\\x41', 'DIR: -p', "DIR: it's é"],
  ['mkdir "open', 'INVALID ARGUMENT'],
  ['mkdir a\\x00', 'INVALID ARGUMENT'],
  ['mkdir', 'INVALID ARGUMENT'],
  ['mkdir a b', 'INVALID ARGUMENT'],
  ['mkdir -z a', 'INVALID ARGUMENT'],
  ['show me', 'INVALID ARGUMENT'],
  ['constructor', 'UNKNOWN COMMAND'],
  ['help nothing', 'UNKNOWN COMMAND'],
  ['help rmdir', 'rmdir DIRECTORY', /remove an empty/, /^Example: rmdir /],
  ['exit'],
  ['mkdir never'],
]);

t.test('a missing image can only be formatted, and a failure sets the exit status', async (t) => {
  const { converse, image, inodefs } = workspace(t, { script: '' });
  const { status, stderr } = converse([
    ...['ls', 'pwd', 'mkdir a', 'df', 'whoami', 'showopen', 'check', 'repair'].map((line) => [
      line,
      'NOT FORMATTED',
    ]),
    ['load script', 'OK'],
    ['format lots', 'CANNOT CREATE FILE'],
    ['format 1KB', 'CANNOT CREATE FILE'],
    ['init 100 8192 10', 'CANNOT CREATE FILE'],
  ]);
  t.equal(status, 1);
  t.match(stderr, /^inodefs: stdin:1: disk.img does not exist/);
  t.notOk(fs.existsSync(image));
  t.equal(inodefs(['no/such.img'], { input: 'format 1MB' }).stdout, 'CANNOT CREATE FILE\n');
  fs.writeFileSync(image, Buffer.alloc(5000, 'text'));
  converse([
    ['ls', 'NOT FORMATTED'],
    ['check', 'NOT FORMATTED'],
    ['format 2 MB', 'OK'],
    ['mkdir kept', 'OK'],
    ['format 1KB', 'CANNOT CREATE FILE'],
    ['cd kept', 'OK'],
  ]);
  t.equal(converse([['ls', 'DIR: kept', 'DIR: lost+found']]).status, 0);
  converse(
    [
      ['mkdir a', 'READ ONLY'],
      ['format 1MB', 'READ ONLY'],
    ],
    '--read-only',
  );
  assertClean(t, image);
});

t.test('format and init give the geometry that was asked for, or the least above it', async (t) => {
  const { converse, image } = workspace(t);
  const df = (size, blockSize, inodes = /./) => [
    'df',
    size,
    `block size: ${blockSize} B`,
    /^blocks/,
    inodes,
    'directories: 2',
  ];
  converse([
    ['init', 'OK'],
    df(/^size: 67108864 B/, 4096),
    ['format 600MB', 'OK'],
    df('size: 629145600 B (600 MiB)', 4096),
    ['init 3000000', 'OK'],
    df(/^size: 2999296 B/, 1024),
    ['init 1000 64', 'OK'],
    df(/^size: 1024000 B/, 1024, 'inodes: 11 used, 53 free'),
    ['init 1000 2048 64', 'OK'],
    df(/^size: 2048000 B/, 2048),
    ['init 1 16 1', 'OK'],
    df(/^size: \d{5} B/, 1024),
    ['init 10', 'OK'],
    df(/^size: \d{5} B/, 1024),
  ]);
  assertClean(t, image);
});

t.test('the reports agree with e2fsprogs', async (t) => {
  const { inodefs, image } = workspace(t, FILES);
  fs.copyFileSync(mke2fs(t, { type: 'ext2', blockSize: 1024, size: '4M', args: ['-L', 'mine'] }), image);
  const input = 'incp big /\ninfo big\nblocks big\nstatfs\nshow parameters';
  const [, info, blocks, ...rest] = inodefs(['disk.img'], { input }).stdout.split('\n');
  const all = debugfs(image, 'blocks big').split('\n')[1].trim().split(' ');
  const indirect = [...debugfs(image, 'stat big').matchAll(/IND\):(\d+)/g)].map((match) => match[1]);
  const data = all.filter((block) => !indirect.includes(block));
  t.equal(blocks, data.join(','));
  t.equal(
    info,
    `big – 300000 B – i-node 12 – links 1 – direct ${data.slice(0, 12).join(', ')} – indirect ${indirect.join(', ')}`,
  );
  const header = run('dumpe2fs', ['-h', image]);
  const field = (name) => new RegExp(`^${name}:\\s+(.*)$`, 'm').exec(header)[1];
  t.match(rest[2], `blocks: ${4096 - field('Free blocks')} used, ${field('Free blocks')} free`);
  for (const line of [
    'label: mine',
    `uuid: ${field('Filesystem UUID')}`,
    `inodes: ${field('Inode count')}`,
  ]) {
    t.ok(rest.includes(line), line);
  }
  assertClean(t, image);
});

t.test('the limits of the format have words of their own', async (t) => {
  const { at, converse, image, inodefs } = workspace(t, FILES);
  fs.renameSync(mke2fs(t, { type: 'ext2', blockSize: 1024, size: '8M' }), image);
  fs.truncateSync(at('two'), 2 ** 40);
  fs.appendFileSync(at('two'), 'end');
  converse([
    ['incp one /', 'OK'],
    ['incp two /', 'FILE TOO LARGE'],
    ['rm -r /', 'INVALID ARGUMENT'],
    ['outcp one nowhere/.', 'PATH NOT FOUND'],
    ['outcp one one/file', 'PATH NOT FOUND'],
  ]);
  debugfs(image, 'set_inode_field one links_count 65000', { write: true });
  converse([['ln one more', 'TOO MANY LINKS']]);
  debugfs(image, 'set_inode_field one links_count 1', { write: true });
  debugfs(image, 'feature casefold', { write: true });
  assertRefused(t, inodefs(['ls', 'disk.img']), /NOT SUPPORTED: .*casefold with the unknown encoding 0/);
  debugfs(image, 'feature -casefold', { write: true });
  assertClean(t, image);
});
