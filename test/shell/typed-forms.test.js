// The forms that people know from the host's own commands.
import fs from 'node:fs';
import t from 'tap';
import { parseMode } from '../../dist/shell/modes.js';
import { assertRefused, INODEFS } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { workspace } from './support.js';

const ACCOUNTS = {
  'tree/etc/passwd': '\ufeffroot:x:0:0::/:\r\n# pi:x:1:1\n\npi:x:1000:100::/:\npi:x:2:2\nodd:x:many:1',
  'tree/etc/group': 'staff:x:50:pi\n',
  'tree/home/sub/file': 'file\n',
};

function furnished(t) {
  const space = workspace(t, { ...ACCOUNTS, one: '1', two: '2' });
  fs.symlinkSync('/etc/group', space.at('tree/home/link'));
  fs.renameSync(mke2fs(t, { size: '4M', args: ['-d', space.at('tree')] }), space.image);
  const attempted = (line, options) => {
    const [name, ...words] = line.split(' ');
    return space.inodefs([name, 'disk.img', ...words], options);
  };
  const done = (line, options) => {
    const result = attempted(line, options);
    t.has(result, { status: 0, stderr: '' }, line);
    return result.stdout;
  };
  const status = (path) =>
    /Mode: +0?(\d{3,4})[^]*User: +(\d+) +Group: +(\d+)/
      .exec(debugfs(space.image, `stat ${path}`))
      .slice(1)
      .join(' ');
  return { ...space, attempted, done, status };
}

t.test('symbolic modes give what chmod(1) gives', async (t) => {
  const file = `${scratch(t)}/file`;
  fs.writeFileSync(file, '');
  for (const text of [
    'u+x-w,go=',
    'a+rX',
    'g=u',
    'o+g,u-o',
    'a-x,a+X',
    'ug+s,+t',
    'u=rwx,go=u-w',
    '=',
    '-r',
  ]) {
    for (const mode of [0o640, 0o4751]) {
      fs.chmodSync(file, mode);
      run('sh', ['-c', 'umask 0; chmod -- "$0" "$1"', text, file]);
      t.equal(parseMode(text)({ mode, isDirectory: false }), fs.statSync(file).mode & 0o7777, text);
    }
  }
  for (const text of ['', 'u', 'u+q', 'u+x,', 'g=uo', '8', '17777'])
    t.throws(() => parseMode(text), /not a mode/);
});

t.test('several paths are each handled, and one failure does not stop the rest', async (t) => {
  const { at, attempted, done, image } = furnished(t);
  for (const line of ['mkdir a b', 'incp one two a', 'cp -R a/one a/two b']) done(line);
  t.equal(done('cat b/one b/two'), '12');
  t.equal(done('ls a b/two'), 'a:\nFILE: one\nFILE: two\nb/two:\nFILE: two\n');
  assertRefused(t, attempted('mv a/one a/two b/one'), /PATH NOT FOUND: several sources need a directory/);
  assertRefused(t, attempted('outcp a/one a/two one'), /need a directory/);
  t.equal(fs.readFileSync(at('one'), 'utf8'), '1');
  assertRefused(t, attempted('rm a/one missing a/two'), /FILE NOT FOUND: .*missing/);
  done('rm -rf missing/deeper b');
  t.equal(done('tree a'), 'a\n');
  assertClean(t, image);
});

t.test("owners go by the image's names, and -R follows no symlink", async (t) => {
  const { attempted, converse, done, image, status } = furnished(t);
  const outside = status('/etc/group');
  done('chown -R pi: /home');
  done('chmod -R u=rwX,g=u-w,o= /home');
  done('chown :staff /home/sub /home/sub/file');
  done('chmod -w /home/sub/file');
  t.same(['/home', '/home/link', '/home/sub', '/home/sub/file', '/etc/group'].map(status), [
    '750 1000 100',
    '777 1000 100',
    '750 1000 50',
    '440 1000 50',
    outside,
  ]);
  assertRefused(t, attempted('chown daemon /home'), /user daemon: the image's \/etc\/passwd does not list/);
  assertRefused(t, attempted('chown odd /home'), /line 6 of/);
  converse([
    ['chown root /home/sub/file', 'OK'],
    ['login pi', 'OK'],
    ['whoami', '1000:100'],
    ['chmod -R 700 /home', 'PERMISSION DENIED'],
    ['chmod -r /home', 'OK'],
  ]);
  t.same(['/home', '/home/sub'].map(status), ['310 1000 100', '750 1000 50']);
  assertClean(t, image);
});

t.test('mkdir -m, rm -f and ln -f', async (t) => {
  const { converse, done, image, status } = furnished(t);
  done('mkdir -pm 1777 var/tmp');
  converse([
    ['mkdir -m700 a', 'OK'],
    ['mkdir --mode=go-w b', 'OK'],
    ['mkdir -m 9 c', 'INVALID ARGUMENT'],
    ['rm -f c', 'OK'],
    ['rm -f a', 'IS A DIRECTORY'],
    ['ln -s a current', 'OK'],
    ['ln -sfn b current', 'OK'],
    ['ln -sf ../etc/group current', 'OK'],
    ['ls b', 'LINK: group -> ../etc/group'],
    ['ln -f etc/group home/sub/file', 'OK'],
    ['ln -f etc/group etc', 'INVALID ARGUMENT'],
    ['ln -sf group etc/group', 'INVALID ARGUMENT'],
    [`ln -sf ${'x'.repeat(5000)} etc/passwd`, 'NAME TOO LONG'],
    ['ls etc', 'FILE: group', 'FILE: passwd'],
    ['cat home/sub/file', 'staff:x:50:pi'],
  ]);
  t.same(['var', 'var/tmp', 'a', 'b'].map(status), ['755 0 0', '1777 0 0', '700 0 0', '755 0 0']);
  assertClean(t, image);
});

t.test('a pipe that is named by its descriptor may come from the same image too', async (t) => {
  const { cwd, done, image } = furnished(t);
  const script = `
    (sleep 1; "$0" cat disk.img home/sub/file) | sed s/^/new/ | "$0" incp disk.img /dev/stdin home/sub/file &&
    "$0" incp disk.img <(sleep 1; "$0" cat disk.img home/sub/file; echo more) home/sub/file`;
  t.has(attempt('bash', ['-c', script, INODEFS], { cwd }), { status: 0, stderr: '' });
  t.equal(done('cat home/sub/file'), 'newfile\nmore\n');
  assertClean(t, image);
});

t.test('a dash is standard input or output, also in a pipeline on one image', async (t) => {
  const { attempted, cwd, done, image, status } = furnished(t);
  done('incp - note', { input: 'old text' });
  done('chmod 600 note');
  const pipeline = '(sleep 1; "$0" outcp disk.img note -) | sed s/old/new/ | "$0" incp disk.img - note';
  t.has(attempt('sh', ['-c', pipeline, INODEFS], { cwd }), { status: 0, stderr: '' });
  assertRefused(t, attempted('incp - etc', { input: '' }), /IS A DIRECTORY/);
  assertRefused(t, attempt('sh', ['-c', 'yes | "$0" incp disk.img - note', INODEFS], { cwd }), /NO SPACE/);
  t.equal(done('outcp note -'), 'new text');
  t.equal(status('note'), '600 0 0');
  assertClean(t, image);
});
