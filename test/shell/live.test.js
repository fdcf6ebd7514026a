// The shell while it runs: on a terminal, left waiting, and interrupted.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { assertRefused, INODEFS } from '../support/commands.js';
import { assertClean, attempt, run } from '../support/images.js';
import { start, until, workspace } from './support.js';

const [UP, CTRL_C, CTRL_D] = ['\x1b[A', '\x03', '\x04'];

/** `script` gives the command a real terminal. */
function onTerminal(t, cwd, words, environment) {
  const env = {
    PATH: process.env.PATH,
    SHELL: '/bin/sh',
    TERM: 'xterm',
    XDG_STATE_HOME: cwd,
    INODEFS,
    ...environment,
  };
  return start(t, 'script', ['-qec', `exec "$INODEFS" ${words}`, '/dev/null'], { cwd, env });
}

/** A pipe that holds a little and never ends, so a copy from it waits halfway. */
function stalledSource(t, path) {
  run('mkfifo', [path]);
  const descriptor = fs.openSync(path, 'r+');
  t.teardown(() => fs.closeSync(descriptor));
  fs.writeSync(descriptor, 'a start');
}

const lists = (image, name) => attempt('debugfs', ['-cR', 'ls', image]).stdout.includes(name);

t.test('a session on a terminal', async (t) => {
  const { at, cwd, image, converse } = workspace(t, { 'host file': 'no newline' });
  stalledSource(t, at('pipe'));
  const { child, send, expect, exited } = onTerminal(t, cwd, 'disk.img');
  const enter = async (keys, text) => (await send(`${keys}\r`, text)) + (await expect('> '));
  await expect('disk.img> ');
  await enter('format 8MB', 'OK\r\n');
  await enter('mkdir "my photos"', 'OK\r\n');
  await send('cd m', 'cd m');
  await send('\t', 'photos/');
  t.match(await enter('', 'OK\r\n'), 'disk.img:/my photos> ', 'the prompt shows where a completed path led');
  for (const [keys, completed] of [
    ['inc', 'p '],
    ['ho', 'file '],
  ]) {
    await send(keys, keys);
    await send('\t', completed);
  }
  await enter('kept', 'OK\r\n');
  t.match(await enter('cat kept', 'no newline'), 'no newline\r\n', 'the prompt does not cover a last line');
  await enter('mkdir \\x1b[2J\\xff', 'OK\r\n');
  t.match(
    await enter('ls', 'DIR: '),
    'DIR: \x1b[1;34m\\x1b[2J\\xff\x1b[0m',
    'names are escaped and coloured',
  );
  await enter('cd /', 'OK\r\n');
  t.match(await enter(UP + UP, 'DIR: '), 'my photos', 'history');

  await send('rm -r "my photos"', 'photos"');
  await send(CTRL_C, '^C');
  await expect('> ');
  child.stdin.write('incp pipe "my photos/kept"\r');
  await until(() => attempt('debugfs', ['-cR', 'ls "my photos"', image]).stdout.includes('.inodefs-'));
  await send(CTRL_C, 'INTERRUPTED');
  await expect('> ');
  child.stdin.write(CTRL_D);
  t.same(await exited, [0, null]);
  converse([['cat "my photos/kept"', 'no newline']]);
  assertClean(t, image);

  const next = onTerminal(t, cwd, 'disk.img', { NO_COLOR: '1' });
  await next.expect('> ');
  await next.send(UP, 'incp pipe');
  await next.send(CTRL_C, '^C');
  await next.send('ls\r', 'DIR: my photos\r\n');
  next.child.stdin.write('exit\r');
  t.same(await next.exited, [0, null], 'history lasts, and NO_COLOR is obeyed');
});

t.test('a waiting shell writes back, so even SIGKILL loses nothing', async (t) => {
  const { cwd, image, converse, inodefs } = workspace(t);
  const { child, send, exited } = start(t, INODEFS, ['disk.img'], { cwd });
  await send('format 8MB\nmkdir waited\n', 'OK\nOK\n');
  assertRefused(t, inodefs(['disk.img'], { input: 'format 1MB' }), /in use|open|writ/);
  await until(() => lists(image, 'waited'));
  child.kill('SIGKILL');
  await exited;
  converse([['cd waited', 'OK']]);
  assertClean(t, image);
});

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  t.test(`${signal} undoes the copy in hand and keeps what came before`, async (t) => {
    const { at, cwd, image, converse } = workspace(t, { old: 'old\n' });
    stalledSource(t, at('pipe'));
    const { child, send, exited } = start(t, INODEFS, ['disk.img'], { cwd });
    await send('format 8MB\nincp old /\nincp pipe old\nmkdir never\n', 'OK\nOK\n');
    if (signal === 'SIGINT') await until(() => lists(image, '.inodefs-'));
    child.kill(signal);
    t.same(await exited, [null, signal]);
    assertClean(t, image);
    converse([
      ['ls', 'DIR: lost+found', 'FILE: old'],
      ['cat old', 'old'],
    ]);
  });
}

for (const line of ['incp pipe /', 'outcp old pipe']) {
  t.test(`"${line}" can be called off while the pipe has no other end`, async (t) => {
    const { at, cwd, image } = workspace(t, { old: 'old\n' });
    run('mkfifo', [at('pipe')]);
    const { child, send, expect, exited } = onTerminal(t, cwd, 'disk.img');
    const enter = async (keys, text) => (await send(keys, text)) + (await expect('> '));
    await expect('> ');
    await enter('format 8MB\r', 'OK\r\n');
    await enter('incp old /\r', 'OK\r\n');
    await send(`${line}\r`, '\n');
    await enter(CTRL_C, 'INTERRUPTED');
    child.stdin.write(CTRL_D);
    t.same(await exited, [0, null], 'and the shell still ends');
    assertClean(t, image);
  });
}

t.test('a copy through a pipe waits for the other end, and fails if the reader leaves', async (t) => {
  const contents = randomBytes(3 * 2 ** 20);
  const { at, cwd, image } = workspace(t, { original: contents });
  run('mkfifo', [at('pipe')]);
  const { child, send, expect, exited } = start(t, INODEFS, ['disk.img'], { cwd });
  await send('format 8MB\nincp pipe copy\noutcp copy pipe\n', 'OK\n');
  await until(() => lists(image, '.inodefs-'));
  run('cp', [at('original'), at('pipe')]);
  await expect('OK\n');
  run('cmp', [at('original'), at('pipe')]);
  await expect('OK\n');
  child.stdin.end('outcp copy pipe\n');
  run('head', ['-c', 1, at('pipe')]);
  await expect('I/O ERROR');
  t.same(await exited, [1, null]);
  assertClean(t, image);
});
