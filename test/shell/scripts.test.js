import fs from 'node:fs';
import net from 'node:net';
import t from 'tap';
import { assertClean, run } from '../support/images.js';
import { workspace } from './support.js';

const SCRIPT = '# Příklad\n\n  MKDIR  -P "/žluť 💾/a"\t\nLs "žluť 💾" # a comment\nrm -r "žluť 💾"';
const PRINTED = ['OK', 'DIR: a', 'OK'];
const utf16 = (text) => Buffer.from(text, 'utf16le');
const FORMS = {
  plain: `${SCRIPT}\n`,
  unended: SCRIPT,
  windows: `\ufeff${SCRIPT.replaceAll('\n', '\r\n')}\r\n\x1a`,
  mac: SCRIPT.replaceAll('\n', '\r'),
  notepad: utf16(`\ufeff${SCRIPT.replaceAll('\n', '\r\n')}`),
  bigEndian: utf16(`\ufeff${SCRIPT}`).swap16(),
  unmarked: utf16(SCRIPT),
  // The line is cut in two, within a character, where the reader's first 64 KiB end.
  long: `${'#'.repeat(65_532)}\n${SCRIPT}`,
};

t.test('commands are read as people save them', async (t) => {
  const { converse, image, inodefs } = workspace(t, FORMS);
  converse([['format 1MB', 'OK'], ...Object.keys(FORMS).map((name) => [`load ${name}`, ...PRINTED, 'OK'])]);
  t.match(inodefs(['disk.img'], { input: FORMS.notepad }), { status: 0, stdout: `${PRINTED.join('\n')}\n` });
  assertClean(t, image);
});

t.test('what cannot be loaded is named, with its line', async (t) => {
  const { at, converse, image } = workspace(t, {
    ping: 'load pong\npwd',
    pong: '\nload alias',
    legacy: Buffer.from('# d\xe9j\xe0 vu\nmkdir caf\xe9', 'latin1'),
    binary: Buffer.alloc(3 << 20),
    leaving: 'exit\nmkdir never',
  });
  const server = net.createServer().listen(at('socket')); // It exists, but cannot be opened.
  t.teardown(() => server.close());
  fs.symlinkSync('ping', at('alias'));
  const { status, stderr } = converse([
    ['format 1MB', 'OK'],
    ['load ping', 'LOOP', 'OK', '/', 'OK'],
    ['load legacy', 'INVALID ARGUMENT', 'OK'],
    ['load binary', 'INVALID ARGUMENT'],
    ['load socket', 'I/O ERROR'],
    ['load missing', 'FILE NOT FOUND'],
    ['load .', 'IS A DIRECTORY'],
    ['ls', 'DIR: lost+found'],
    ['load leaving', 'OK'],
    ['mkdir never'],
  ]);
  t.equal(status, 1);
  t.match(stderr, 'pong:2: alias loads itself');
  t.match(stderr, /legacy:2: a word is not UTF-8; .* caf\\xe9/);
  assertClean(t, image);
});

t.test('a line over 1 MiB is refused for its length', async (t) => {
  const script = (length) => `pwd\n${'#'.repeat(length)}\npwd\n`;
  const { converse, image, inodefs } = workspace(t, { fits: script(2 ** 20), over: script(2 ** 20 + 1) });
  const { stderr } = converse([
    ['format 1MB', 'OK'],
    ['load fits', '/', '/', 'OK'],
    ['load over', '/', 'INVALID ARGUMENT'],
  ]);
  t.match(stderr, 'line 2 of over is too long');
  fs.writeFileSync(`${image}.txt`, script(2 ** 22));
  const stdio = [fs.openSync(`${image}.txt`), 'pipe', 'pipe'];
  t.match(inodefs(['disk.img'], { stdio }), { status: 1, stderr: /line 2 of standard input is too long/ });
  assertClean(t, image);
});

t.test('a script from a pipe can exit while its writer stays', async (t) => {
  const { at, converse } = workspace(t);
  run('mkfifo', [at('pipe')]);
  const writer = fs.openSync(at('pipe'), 'r+');
  t.teardown(() => fs.closeSync(writer));
  fs.writeSync(writer, 'exit\n');
  t.equal(converse([['load pipe', 'OK']]).status, 0);
});
