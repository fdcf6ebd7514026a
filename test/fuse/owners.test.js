// Shown against stored owners. A user without rights edits an image, and the kernel's ext4 reads the result.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { shell } from '../support/commands.js';
import { assertClean, mke2fs, run } from '../support/images.js';
import { mountWithKernel, TRANSPORTS } from '../support/mounts.js';
import { makeStage, NOBODY, runAsNobody } from '../support/unprivileged.js';

const SECRETS = ['sed', 'backup', 'perl', 'aside', 'rsync', 'append', 'chown', 'group', 'moved'];
const SYSTEM = `
  cd "$1"; mkdir -p etc bin home/pi; chown 1000:1000 home/pi
  for name in ${SECRETS.join(' ')}; do echo a >etc/$name; chown 0:42 etc/$name; chmod 640 etc/$name; done
  echo a >etc/acl; setfacl -m u:70:r,u:71:w,u:${NOBODY}:r,g:72:r etc/acl
  echo a >bin/sudo; chown 5:6 bin/sudo; chmod 4755 bin/sudo`;

function systemImage(t) {
  const stage = makeStage(t);
  const image = path.join(stage, 'home/image');
  fs.renameSync(mke2fs(t, { size: '16M' }), image);
  const { directory, unmount } = mountWithKernel(t, image);
  shell(SYSTEM, directory);
  unmount();
  return { stage, image };
}

/** Runs `commands` in the mount. Whatever they say on standard error is in the output too. */
function edit(t, commands, { options, wrapper = '' }) {
  const { stage, image } = systemImage(t);
  const script = `
    umask 022; inodefs mount home/image tools/mounted ${options}
    (cd tools/mounted; ${commands}) 2>&1; inodefs umount tools/mounted`;
  const output = runAsNobody(stage, `${wrapper} sh -ec "$1"`, { args: [script] });
  assertClean(t, image);
  const { directory } = mountWithKernel(t, image, { readOnly: true });
  const stored = (...names) =>
    run('stat', ['-c', '%u:%g %a', ...names], { cwd: directory })
      .trim()
      .split('\n');
  const acl = (name) => run('getfacl', ['-cnE', name], { cwd: directory }).match(/^\w+:\d+:\S+/gm);
  const strays = () => run('find', ['.', '-uid', NOBODY, '-o', '-gid', NOBODY], { cwd: directory });
  return { output, stored, acl, strays };
}

const STORED_ACL = ['user:70:r--', 'user:71:-w-', `user:${NOBODY}:r--`, 'group:72:r--'];
const REPLACEMENTS = `
  sed -i s/a/b/ etc/sed; sed -i.old s/a/b/ etc/backup; perl -pi -e s/a/b/ etc/perl
  python3 -c 'import os; os.rename("etc/aside", "etc/aside~"); open("etc/aside", "w"); os.chmod("etc/aside", 0o640)'
  echo longer >"$HOME/new"; rsync "$HOME/new" etc/rsync; echo b >>etc/append
  chown "$(id -u):$(id -g)" etc/chown bin/sudo`;
const REPLACED = ['sed', 'backup', 'backup.old', 'perl', 'aside', 'rsync', 'append', 'chown'].map(
  (name) => `etc/${name}`,
);

await t.test('under --edit, everyday tools finish without a word and keep every owner', async (t) => {
  const { output, stored, acl, strays } = edit(
    t,
    `${REPLACEMENTS}
    sed -i s/a/b/ etc/acl
    install -m 755 "$HOME/new" bin/tool; cp -a bin/tool bin/twin; install -d -m 700 home/pi/.ssh
    tar cf - -C "$HOME" new | tar xpf - -C home/pi; ln -s new home/pi/link; cp -a "$HOME/new" home/pi/copy
    git init -q home/pi/project; cd home/pi/project; echo a >file; git add file
    git -c user.name=test -c user.email=test@example.org commit -qm first; git status -s; cd ../../..
    echo b >etc/given; chown 70:71 etc/given; mv etc/given etc/moved
    echo b >etc/new; chgrp 71 etc/new; mv etc/new etc/group
    setfacl -m "u:$(id -u):r,u:9:r" home/pi/copy
    stat -c %u:%g etc/moved home/pi | uniq`,
    { options: '--edit' },
  );
  t.equal(output, `${NOBODY}:${NOBODY}\n`);
  t.same(
    stored(...REPLACED),
    REPLACED.map(() => '0:42 640'),
  );
  t.same(stored('bin/sudo', 'bin/tool', 'bin/twin'), ['5:6 4755', '0:0 755', '0:0 755']);
  t.same(stored('etc/moved', 'etc/group'), ['70:71 644', '0:71 644']);
  t.same(
    stored('home/pi/.ssh', 'home/pi/new', 'home/pi/link', 'home/pi/project/.git/HEAD'),
    [700, 644, 777, 644].map((mode) => `1000:1000 ${mode}`),
  );
  t.same(acl('etc/acl'), STORED_ACL);
  t.same(acl('home/pi/copy'), ['user:9:r--', 'user:1000:r--']);
  t.equal(strays(), '');
});

await t.test(
  'a file keeps its owner through a second save, and a chown to the stored id counts',
  async (t) => {
    const { output, stored } = edit(
      t,
      `sed -i s/a/b/ etc/backup; cp etc/backup etc/backup.old; sed -i.old s/b/c/ etc/backup
    echo b >etc/given; chown 0:0 etc/given; mv etc/given bin/sudo`,
      { options: '--edit' },
    );
    t.equal(output, '');
    t.same(stored('etc/backup', 'bin/sudo'), ['0:42 640', '0:0 644']);
  },
);

for (const transport of TRANSPORTS) {
  for (const mode of ['rw', 'fakeroot']) {
    await t.test(`${transport}, ${mode}: an id that uid= or gid= only shows is never stored`, async (t) => {
      const options = `--transport ${transport} -o ${mode},uid=${NOBODY},gid=${NOBODY}`;
      const { output, stored, strays } = edit(t, `${REPLACEMENTS}; touch home/pi/note`, { options });
      t.equal(output, '');
      t.same(
        stored(...REPLACED),
        REPLACED.map(() => '0:42 640'),
      );
      t.same(stored('home/pi/note'), [mode === 'fakeroot' ? '0:0 644' : '1000:1000 644']);
      t.equal(strays(), '');
    });
  }
}

await t.test('plain fakeroot shows the stored ids', async (t) => {
  t.equal(edit(t, 'stat -c %u:%g etc/sed', { options: '-o fakeroot' }).output, '0:42\n');
});

await t.test("ids that a user namespace cannot name show as its user's, and stay", async (t) => {
  const { output, stored, acl } = edit(
    t,
    `${REPLACEMENTS}; rm etc/moved; touch home/pi/note
    stat -c %u:%g home/pi; getfacl -cn etc/acl | grep ':0:'; sed -i s/a/b/ etc/acl; setfacl -m g:0:rx etc/acl`,
    { options: '', wrapper: 'unshare -Urm' },
  );
  t.equal(output, '0:0\nuser:0:rw-\ngroup:0:r--\n');
  t.same(
    stored(...REPLACED),
    REPLACED.map(() => '0:42 640'),
  );
  t.same(stored('bin/sudo', 'home/pi', 'home/pi/note'), ['5:6 4755', '1000:1000 755', '0:0 644']);
  t.same(acl('etc/acl'), STORED_ACL.with(3, 'group:72:r-x'));
});
