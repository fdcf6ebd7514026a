import fs from 'node:fs';
import t from 'tap';
import { attempt, run } from '../support/images.js';
import { errorCode } from '../support/mounts.js';
import { aclOf, ALICE, as, BOB, EVERYWHERE, FULL_PROTOCOL } from './filesystems.js';
import { makeFile, modeOf, onEachDriver } from './filesystems.js';
import { FALLOCATE, fallocate, getXattr, ioctl, listXattrs, removeXattr } from './system-calls.js';
import { setTimes, setXattr, withFile, XATTR } from './system-calls.js';

const flagsOf = (file) => run('lsattr', ['-d', file]).split(' ')[0].replaceAll('-', '');
const codes = (...actions) => actions.map(errorCode);

await onEachDriver(t, [
  [
    EVERYWHERE,
    'extended attributes are set, replaced, listed and removed',
    (t) => {
      makeFile('file');
      const values = {
        'security.é': 's',
        'trusted.t': '\0\x01',
        'user.empty': '',
        'user.l': 'l'.repeat(3000),
      };
      for (const [name, value] of Object.entries(values)) setXattr('file', name, value, XATTR.create);
      t.same(Object.fromEntries(listXattrs('file').map((name) => [name, getXattr('file', name)])), values);
      t.equal(fs.statSync('file').blocks, 8);
      setXattr('file', 'user.l', 'x', XATTR.replace);
      t.equal(getXattr('file', 'user.l'), 'x');
      for (const name of Object.keys(values)) removeXattr('file', name);
      t.same([listXattrs('file'), fs.statSync('file').blocks], [[], 0]);
    },
  ],
  [
    EVERYWHERE,
    'a refused attribute call names its cause and changes nothing',
    (t) => {
      makeFile('file');
      setXattr('file', 'user.a', 'value');
      const refusals = [
        ['EEXIST', () => setXattr('file', 'user.a', '', XATTR.create)],
        ['ENODATA', () => setXattr('file', 'user.b', '', XATTR.replace)],
        ['ENODATA', () => getXattr('file', 'user.b')],
        ['ENODATA', () => removeXattr('file', 'user.b')],
        ['ERANGE', () => getXattr('file', 'user.a', 2)],
        ['ERANGE', () => listXattrs('file', 2)],
        ['ENOSPC', () => setXattr('file', 'user.a', 'x'.repeat(4090))],
        ['ENOTSUP', () => setXattr('file', 'other.a', '')],
        ['ENOTSUP', () => setXattr('file', 'system.data', '')],
        ['EINVAL', () => setXattr('file', 'user.', '')],
      ];
      for (const [code, action] of refusals) t.equal(errorCode(action), code, String(action));
      t.same([getXattr('file', 'user.a'), fs.statSync('file').blocks], ['value', 0]);
    },
  ],
  [
    FULL_PROTOCOL,
    'only root sees trusted attributes',
    (t) => {
      makeFile('file', { owner: ALICE });
      for (const name of ['trusted.a', 'user.a']) setXattr('file', name, '1');
      t.same(
        as(ALICE, () => listXattrs('file')),
        ['user.a'],
      );
    },
  ],
  [
    EVERYWHERE,
    'the mode and the ACL follow each other',
    (t) => {
      makeFile('file', { mode: 0o640 });
      run('setfacl', ['-m', `u:${ALICE}:rwx`, 'file']);
      t.equal(modeOf('file'), '670');
      fs.chmodSync('file', 0o514);
      t.equal(aclOf('file'), `user::r-x user:${ALICE}:rwx group::r-- mask::--x other::r--`);
      run('setfacl', ['--set', 'u::rw,g::w,o::-', 'file']);
      t.same([modeOf('file'), listXattrs('file')], ['620', []]);
    },
  ],
  [
    FULL_PROTOCOL,
    'an ACL grants access within its mask',
    (t) => {
      makeFile('file', { mode: 0o600 });
      run('setfacl', ['-m', `u:${ALICE}:rw`, 'file']);
      const write = (user) => as(user, () => errorCode(() => fs.appendFileSync('file', 'x')));
      t.same([write(ALICE), write(BOB)], [undefined, 'EACCES']);
      fs.chmodSync('file', 0o640);
      t.equal(write(ALICE), 'EACCES');
    },
  ],
  [
    FULL_PROTOCOL,
    'a default ACL is inherited and takes the place of the umask',
    (t) => {
      fs.mkdirSync('shared');
      run('setfacl', ['-d', '--set', `u::rwx,g::rx,g:${BOB}:rwx,o::x`, 'shared']);
      for (const parent of ['.', 'shared']) {
        fs.writeFileSync(`${parent}/file`, '');
        fs.mkdirSync(`${parent}/directory`);
        fs.symlinkSync('file', `${parent}/link`);
        run('mkfifo', [`${parent}/fifo`]);
      }
      const modes = (parent) =>
        ['file', 'directory', 'link', 'fifo'].map((name) => modeOf(`${parent}/${name}`));
      t.same(modes('.'), ['644', '755', '777', '644']);
      t.same(modes('shared'), ['660', '771', '777', '660']);
      t.equal(aclOf('shared/file'), `user::rw- group::r-x group:${BOB}:rwx mask::rw- other::---`);
      const inherited = (file) => getXattr(file, 'system.posix_acl_default');
      t.equal(inherited('shared/directory'), inherited('shared'));
    },
  ],
  [
    FULL_PROTOCOL,
    'setting an ACL clears setgid for an owner outside the group',
    (t) => {
      makeFile('file', { mode: 0o2755, owner: ALICE, group: BOB });
      run('setfacl', ['-m', 'u:7:r', 'file']);
      t.equal(modeOf('file'), '2755');
      run('setfacl', ['-m', 'u:8:r', 'file'], { uid: ALICE, gid: ALICE });
      t.equal(modeOf('file'), '755');
    },
  ],
  [
    FULL_PROTOCOL,
    "a change of contents clears set-ID bits, unless it is root's; a change of owner always does",
    (t) => {
      const changes = {
        write: () => fs.appendFileSync('file', 'x'),
        truncate: () => fs.truncateSync('file', 1),
        open: () => withFile('file', 'w', () => undefined),
        fallocate: () => withFile('file', 'r+', (file) => fallocate(file, 0, 0, 9)),
      };
      for (const [name, change] of Object.entries(changes)) {
        makeFile('file', { mode: 0o6777, group: ALICE });
        change();
        t.equal(modeOf('file'), '6777', `${name} by root`);
        as(ALICE, change);
        t.equal(modeOf('file'), '777', `${name} by a user`);
      }
      makeFile('file', { mode: 0o6766, group: ALICE });
      as(ALICE, changes.write);
      t.equal(modeOf('file'), '2766', 'setgid without group execution stays');
      for (const owner of [BOB, -1]) {
        fs.chmodSync('file', 0o6755);
        fs.chownSync('file', owner, -1);
        t.equal(modeOf('file'), '755', `chown to ${owner}`);
      }
    },
  ],
  [
    FULL_PROTOCOL,
    'a setuid program that a user has changed no longer runs as its owner',
    (t) => {
      makeFile('id', { contents: fs.readFileSync('/usr/bin/id'), mode: 0o4757, owner: BOB });
      const runsAs = () => Number(run('./id', ['-u'], { uid: ALICE, gid: ALICE }));
      t.equal(runsAs(), BOB);
      as(ALICE, () => fs.appendFileSync('id', 'x'));
      t.equal(runsAs(), ALICE);
    },
  ],
  [
    FULL_PROTOCOL,
    'a file capability takes effect, until a write, truncation or chown removes it',
    (t) => {
      makeFile('secret', { mode: 0o600 });
      makeFile('cat', { contents: fs.readFileSync('/bin/cat'), mode: 0o755 });
      const mayRead = () => attempt('./cat', ['secret'], { uid: ALICE, gid: ALICE }).status === 0;
      for (const change of [
        () => fs.appendFileSync('cat', 'xx'),
        () => fs.truncateSync('cat', fs.statSync('cat').size - 1),
        () => fs.chownSync('cat', BOB, BOB),
      ]) {
        run('setcap', ['cap_dac_read_search=ep', 'cat']);
        t.ok(mayRead());
        change();
        t.same([mayRead(), listXattrs('cat')], [false, []], String(change));
      }
    },
  ],
  [
    FULL_PROTOCOL,
    'an immutable file refuses every change, and an append-only one all but appending',
    (t) => {
      makeFile('file', { contents: 'kept', owner: ALICE });
      const changes = [
        () => withFile('file', 'r+', (file) => fs.writeSync(file, 'x')),
        () => withFile('file', 'r+', (file) => fallocate(file, FALLOCATE.punch, 0, 1)),
        () => fs.truncateSync('file'),
        () => fs.chmodSync('file', 0o600),
        () => fs.linkSync('file', 'other'),
        () => fs.renameSync('file', 'other'),
        () => fs.unlinkSync('file'),
        () => setXattr('file', 'user.a', ''),
      ];
      for (const flag of ['i', 'a']) {
        run('chattr', [`+${flag}`, 'file']);
        t.equal(flagsOf('file'), `${flag}e`);
        t.same(
          codes(...changes),
          changes.map(() => 'EPERM'),
        );
        t.equal(
          errorCode(() => fs.appendFileSync('file', flag)),
          flag === 'i' ? 'EPERM' : undefined,
        );
        t.equal(
          attempt('chattr', [`-${flag}`, 'file'], { uid: ALICE }).status,
          1,
          'its owner cannot undo it',
        );
        run('chattr', [`-${flag}`, 'file']);
      }
      t.equal(fs.readFileSync('file', 'utf8'), 'kepta');
    },
  ],
  [
    FULL_PROTOCOL,
    'an append-only directory only gains names, and an immutable one not even that',
    (t) => {
      const changes = [() => fs.mkdirSync('new'), () => fs.rmdirSync('new')];
      run('chattr', ['+i', '.']);
      t.equal(errorCode(changes[0]), 'EPERM');
      run('chattr', ['-i', '+a', '.']);
      t.same(codes(...changes), [undefined, 'EPERM']);
    },
  ],
  [
    FULL_PROTOCOL,
    'new inodes inherit the flags that suit them',
    (t) => {
      run('chattr', ['+adADST', '.']);
      fs.mkdirSync('directory');
      fs.writeFileSync('file', 'x');
      t.same(['directory', 'file'].map(flagsOf), ['SDdAe', 'SdAe']);
      t.equal(attempt('chattr', ['+F', 'directory']).status, 1, 'a flag that needs a feature is refused');
    },
  ],
  [
    FULL_PROTOCOL,
    'the extended flags interface reads and writes the same flags',
    (t) => {
      const [get, set, noDump, noAtime, terminalSettings] = [0x801c581f, 0x401c5820, 0x80, 0x40, 0x5401];
      makeFile('file');
      run('chattr', ['+ds', 'file']);
      withFile('file', 'r', (file) => {
        const record = new Uint32Array(16);
        ioctl(file, get, 'void *', record);
        t.equal(record[0], noDump);
        ioctl(file, set, 'void *', record.fill(noAtime, 0, 1));
        t.equal(
          errorCode(() => ioctl(file, terminalSettings, 'void *', record)),
          'ENOTTY',
        );
      });
      t.equal(flagsOf('file'), 'sAe');
    },
  ],
  [
    FULL_PROTOCOL,
    'times reach from 1901 to 2446 in nanoseconds, and stop there',
    (t) => {
      makeFile('file');
      const stored = (seconds, nanoseconds) => {
        setTimes('file', seconds, nanoseconds);
        return run('stat', ['-c', '%.9Y', 'file']).trim();
      };
      t.equal(stored(-1, 250_000_000), '-0.750000000');
      for (const seconds of [2 ** 31, 2 ** 32, 2 ** 33 + 5])
        t.equal(stored(seconds, 1), `${seconds}.000000001`);
      t.equal(stored(-(2 ** 40), 7), '-2147483648.000000000');
      t.equal(stored(2 ** 60, 7), '15032385535.000000000');
    },
  ],
]);
