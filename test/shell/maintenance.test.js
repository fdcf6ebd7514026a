import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { patch } from '../support/disks.js';
import { assertClean, debugfs } from '../support/images.js';
import { workspace } from './support.js';

t.test('check finds damage, repair mends it, and the session goes on', async (t) => {
  const { converse, image } = workspace(t, { file: 'text\n' });
  const clean = /^disk.img: clean/;
  converse([
    ...['format 16MB', 'mkdir d', 'cd d', 'incp file .', 'open r file', 'login 5'].map((line) => [
      line,
      'OK',
    ]),
    ['check consistency', clean, 'OK'],
    ['repair', clean, 'OK'],
    ['pwd', '/d'],
    ['whoami', '5:5'],
    ['read file', 'text'],
    [
      'show mft',
      /^i-node 2 – drwxr-xr-x/,
      /^i-node 11 /,
      /^i-node 12 /,
      'i-node 13 – -rw-r--r-- – 5 B – links 1 – owner 0:0',
    ],
    ['show bitmap', /^ *0 m/, ...Array(7).fill(/^ *\d+ [m#+.]+$/), /free/],
  ]);
  debugfs(image, 'set_inode_field d/file links_count 3', { write: true });
  converse(
    [
      ['check', /inode 13/, /1 fault/, 'DAMAGED'],
      ['repair', 'READ ONLY'],
    ],
    '--read-only',
  );
  converse([
    ['repair', /inode 13/, /1 fault repaired/, 'OK'],
    ['info d/file', /links 1/],
  ]);
  assertClean(t, image);
});

t.test('a volume that cannot be opened can be repaired', async (t) => {
  const { converse, image, inodefs } = workspace(t);
  converse([
    ['format 200MB', 'OK'],
    ['mkdir kept', 'OK'],
  ]);
  patch(image, 1024, Buffer.alloc(1024));
  t.match(inodefs(['disk.img'], { input: 'repair\nls' }), { status: 0, stdout: /\nOK\nDIR: kept\n/ });
  assertClean(t, image);
});

t.test('files fragment without first-fit, and are put together again', async (t) => {
  const large = randomBytes(20_000);
  const { at, converse, image } = workspace(t, { small: randomBytes(2000), large });
  const names = Array.from({ length: 12 }, (_, index) => `s${index}`);
  const [whole, inPieces] = [/extents \d+-\d+$/, /extents \d+-\d+, /];
  converse([
    ['format 8MB', 'OK'],
    ...names.map((name) => [`incp small ${name}`, 'OK']),
    ...names.filter((_, index) => index % 2).map((name) => [`rm ${name}`, 'OK']),
    ['disable best-fit', 'INVALID ARGUMENT'],
    ['disable first-fit', 'OK'],
    ['incp large first', 'OK'],
    ['info first', inPieces],
    ['reallocate missing', 'FILE NOT FOUND'],
    ['reallocate first', 'OK'],
    ['info first', whole],
    ['incp large second', 'OK'],
    ['info second', inPieces],
    ['enable first-fit', 'OK'],
    ['open r s0', 'OK'],
    ['rm s0', 'OK'],
    ['defragment', 'OK'],
    ['info second', whole],
    ['outcp second back', 'OK'],
  ]);
  t.ok(fs.readFileSync(at('back')).equals(large));
  converse([['defragment', 'READ ONLY']], '--read-only');
  assertClean(t, image);
});
