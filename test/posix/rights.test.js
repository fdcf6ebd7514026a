// Who may change flags, and what a stranger's change does to setgid.
import fs from 'node:fs';
import t from 'tap';
import { attempt, run } from '../support/images.js';
import { errorCode } from '../support/mounts.js';
import { ALICE, as, BOB, FULL_PROTOCOL, makeFile, modeOf, onEachDriver } from './filesystems.js';
import { fallocate, ioctl, setXattr, withFile } from './system-calls.js';

const SET_FLAGS = { long: 0x40086602, short: 0x40046602, extended: 0x401c5820 };
const CHANGES = {
  write: (file) => fs.appendFileSync(file, 'more'),
  truncate: (file) => fs.truncateSync(file, 1),
  'open with O_TRUNC': (file) => fs.closeSync(fs.openSync(file, 'w')),
  fallocate: (file) => withFile(file, 'r+', (descriptor) => fallocate(descriptor, 0, 0, 8192)),
};

await onEachDriver(t, [
  [
    FULL_PROTOCOL,
    'no form of the ioctl lets a reader change flags',
    (t) => {
      makeFile('file');
      run('chattr', ['+i', 'file']);
      for (const [form, command] of Object.entries(SET_FLAGS)) {
        const flags = Uint32Array.of(form === 'extended' ? 0 : 0x80000, 0, 0, 0, 0, 0, 0);
        const clear = () => withFile('file', 'r', (file) => ioctl(file, command, 'void *', flags));
        t.equal(
          as(BOB, () => errorCode(clear)),
          form === 'short' ? 'ENOTTY' : 'EPERM',
          form,
        );
      }
      t.match(run('lsattr', ['file']), /^-*i/);
      run('chattr', ['-i', 'file']);
    },
  ],
  [
    FULL_PROTOCOL,
    'setgid without group execution outlasts only members of the group, and root',
    (t) => {
      for (const [name, change] of Object.entries(CHANGES)) {
        const after = (user, groups) => {
          makeFile('file', { contents: 'text', mode: 0o2666, owner: ALICE });
          as(user, () => change('file'), groups);
          return modeOf('file');
        };
        t.same(
          [after(BOB), after(BOB, [ALICE]), after(ALICE), after(0)],
          ['666', '2666', '2666', '2666'],
          name,
        );
      }
    },
  ],
  [
    FULL_PROTOCOL,
    'an owner outside the group loses setgid by changing the group',
    (t) => {
      makeFile('file', { mode: 0o2644, owner: ALICE, group: BOB });
      as(ALICE, () => fs.chownSync('file', -1, ALICE));
      t.equal(modeOf('file'), '644');
    },
  ],
  [
    FULL_PROTOCOL,
    'an append-only file can be touched, but not given a time',
    (t) => {
      makeFile('file');
      fs.utimesSync('file', 1000, 1000);
      run('chattr', ['+a', 'file']);
      t.match(attempt('touch', ['-d', '@5', 'file']).stderr, /not permitted/);
      t.match(attempt('touch', ['-m', 'file']).stderr, /not permitted/);
      run('touch', ['file']);
      t.ok(fs.statSync('file').mtimeMs > 1e12);
      run('chattr', ['-a', 'file']);
    },
  ],
  [
    FULL_PROTOCOL,
    'chattr shows in the ctime at once',
    (t) => {
      makeFile('file');
      const before = fs.statSync('file').ctimeMs;
      run('sleep', [0.02]);
      run('chattr', ['+d', 'file']);
      t.ok(fs.statSync('file').ctimeMs > before);
    },
  ],
  [
    FULL_PROTOCOL,
    'trusted attributes are listed for the capability, not for the user',
    (t) => {
      makeFile('file');
      setXattr('file', 'trusted.note', 'text');
      const list = ['python3', '-c', 'import os; print(os.listxattr("file"))'];
      t.equal(run('setpriv', list), "['trusted.note']\n");
      t.equal(run('setpriv', ['--bounding-set', '-sys_admin', ...list]), '[]\n');
      t.equal(run('unshare', ['-Ur', '/usr/bin/python3', ...list.slice(1)], { uid: BOB, gid: BOB }), '[]\n');
    },
  ],
]);
