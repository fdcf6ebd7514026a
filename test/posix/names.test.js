import fs from 'node:fs';
import t from 'tap';
import { run } from '../support/images.js';
import { errorCode } from '../support/mounts.js';
import { ALICE, as, BOB, EVERYWHERE, FULL_PROTOCOL, makeFile, modeOf, onEachDriver } from './filesystems.js';
import { RENAME, rename } from './system-calls.js';

const links = (file) => fs.statSync(file).nlink;

await onEachDriver(t, [
  [
    FULL_PROTOCOL,
    'whoever creates a file may write it through that descriptor, whatever its mode',
    (t) => {
      const create = () => fs.writeFileSync('file', 'text', { flag: 'wx', mode: 0 });
      t.same(
        as(ALICE, () => [create, create].map(errorCode)),
        [undefined, 'EEXIST'],
      );
      t.match(fs.statSync('file'), { uid: ALICE, mode: 0o100000, size: 4 });
    },
  ],
  [
    FULL_PROTOCOL,
    'RENAME_NOREPLACE refuses a name in use, and RENAME_EXCHANGE swaps a file with a directory',
    (t) => {
      fs.mkdirSync('left/directory', { recursive: true });
      fs.mkdirSync('right');
      makeFile('file');
      t.equal(
        errorCode(() => rename('file', 'right', RENAME.noReplace)),
        'EEXIST',
      );
      t.equal(
        errorCode(() => rename('file', 'absent', RENAME.exchange)),
        'ENOENT',
      );
      rename('file', 'right/file', RENAME.noReplace);
      rename('left/directory', 'right/file', RENAME.exchange);
      t.ok(fs.statSync('left/directory').isFile());
      t.same(['left', 'right', 'right/file'].map(links), [2, 3, 2]);
    },
  ],
  [
    FULL_PROTOCOL,
    'only its owner removes or replaces a name in a sticky directory',
    (t) => {
      fs.chmodSync('.', 0o1777);
      makeFile('hers', { mode: 0o666, owner: ALICE });
      makeFile('his', { owner: BOB });
      const actions = [() => fs.renameSync('his', 'hers'), () => fs.unlinkSync('hers')];
      t.same(
        as(BOB, () => actions.map(errorCode)),
        ['EPERM', 'EPERM'],
      );
      t.equal(
        as(ALICE, () => errorCode(actions[1])),
        undefined,
      );
    },
  ],
  [
    FULL_PROTOCOL,
    'a setgid directory passes on its group, and its bit to directories alone',
    (t) => {
      fs.chownSync('.', 0, BOB);
      fs.chmodSync('.', 0o2777);
      as(ALICE, () => {
        fs.mkdirSync('directory');
        fs.writeFileSync('outsider', '', { mode: 0o2755 });
      });
      as(ALICE, () => fs.writeFileSync('member', '', { mode: 0o2755 }), [BOB]);
      const names = ['directory', 'outsider', 'member'];
      t.same(names.map(modeOf), ['2755', '755', '2755']);
      for (const name of names) t.match(fs.statSync(name), { uid: ALICE, gid: BOB });
    },
  ],
  [
    EVERYWHERE,
    'a name holds 255 bytes and no more',
    (t) => {
      const longest = `${'é'.repeat(127)}x`;
      makeFile(longest);
      t.same(fs.readdirSync('.'), [longest]);
      const actions = [fs.statSync, fs.mkdirSync, (name) => fs.renameSync(longest, name)];
      for (const action of actions)
        t.equal(
          errorCode(() => action(`${longest}x`)),
          'ENAMETOOLONG',
        );
    },
  ],
  [
    FULL_PROTOCOL,
    'names and targets may be any bytes',
    (t) => {
      const name = Buffer.from([...Array(256).keys()].filter((byte) => byte !== 0 && byte !== 0x2f));
      fs.symlinkSync(name, name);
      t.same(fs.readdirSync('.', 'buffer'), [name]);
      t.same(fs.readlinkSync(name, 'buffer'), name);
    },
  ],
  [
    EVERYWHERE,
    'device numbers keep their 12 and 20 bits',
    (t) => {
      run('mknod', ['narrow', 'c', 1, 3]);
      run('mknod', ['wide', 'b', 4095, 2 ** 20 - 1]);
      t.equal(run('stat', ['-c', '%t:%T', 'narrow', 'wide']), '1:3\nfff:fffff\n');
    },
  ],
  [
    EVERYWHERE,
    'a listing shows each lasting name once while the directory grows, splits and shrinks',
    (t) => {
      const names = (prefix, count) =>
        Array.from({ length: count }, (_, i) => `${prefix}${i}`.padEnd(200, '.'));
      const [lasting, leaving] = [names('lasting', 300), names('leaving', 100)];
      const coming = names('coming', 600);
      for (const name of [...lasting, ...leaving]) fs.symlinkSync('x', name);
      const seen = [];
      const directory = fs.opendirSync('.', { bufferSize: 1 });
      for (let entry; (entry = directory.readSync());) {
        seen.push(entry.name);
        for (const name of coming.splice(0, 3)) fs.symlinkSync('x', name);
        for (const name of leaving.splice(0, 1)) fs.unlinkSync(name);
      }
      directory.closeSync();
      t.equal(new Set(seen).size, seen.length, 'none repeats');
      t.same(seen.filter((name) => name.startsWith('lasting')).sort(), lasting.sort());
    },
  ],
]);
