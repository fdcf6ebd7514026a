// Real programs, all at once on one mount.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import t from 'tap';
import { run, scratch } from '../support/images.js';
import { mkfs, TRANSPORTS } from '../support/mounts.js';
import { enter } from './filesystems.js';

const source = scratch(t);
fs.cpSync(new URL('../../lib', import.meta.url), path.join(source, 'tree'), { recursive: true });
const env = { PATH: process.env.PATH, HOME: source, SOURCE: source, LC_ALL: 'C' };
const PREPARE = `
  git init -q repository && cp -r tree repository && git -C repository add .
  git -C repository -c user.name=test -c user.email=test@example.invalid commit -qm sources
  cd tree
  ln errors.ts hard && ln -s errors.ts soft && mkfifo fifo && mknod null c 1 3
  truncate -s 20M sparse && echo end >> sparse && chown 70000:70001 sparse && chmod 4750 sparse
  setfattr -n user.note -v "$(seq 100)" errors.ts && setfacl -m u:7:rw hard && setfacl -dm g:8:rx core
  find . -exec touch -hd @1700000000.25 {} +`;
run('sh', ['-ec', PREPARE], { cwd: source, env });

const FIO = 'fio --name=check --size=4M --rw=randwrite --verify=crc32c --verify_fatal=1 --output=report';

/** Each script must succeed and print this. */
const PROGRAMS = {
  git: [
    `git clone -q --no-local "$SOURCE/repository" clone && cd clone
     git gc -q && git fsck --strict --no-progress && git status --short && git log --format=%s`,
    'sources\n',
  ],
  sqlite3: [
    `sqlite3 data 'pragma journal_mode=wal; create table numbers (n, filler); create index up on numbers (n)'
     for writer in 1 2; do
       seq 100 | sed 's/.*/insert into numbers values (&, randomblob(9000));/' | sqlite3 -cmd '.timeout 60000' data &
     done
     wait && sqlite3 data 'select sum(n) from numbers; pragma integrity_check'`,
    'wal\n10100\nok\n',
  ],
  rsync: [
    `rsync -aHAXS "$SOURCE/tree/" copy && rsync -aHAXS --checksum --itemize-changes "$SOURCE/tree/" copy
     du -m copy/sparse`,
    '1\tcopy/sparse\n',
  ],
  cc: [
    `printf '#include <stdio.h>\\nint main(void) { puts("compiled"); }' > main.c
     TMPDIR=. cc -O2 -o main main.c && ./main`,
    'compiled\n',
  ],
  'fio with four jobs': [`${FIO} --numjobs=4 --bsrange=1k-64k && grep -c 'err= 0' report`, '4\n'],
  'fio with mmap': [`${FIO} --ioengine=mmap && grep -c 'err= 0' report`, '1\n'],
};

for (const transport of TRANSPORTS) {
  await t.test(`${transport}: git, sqlite3, rsync, cc and fio run side by side`, async (t) => {
    const { leave } = await enter(t, mkfs(t, '256M'), transport);
    const running = Object.entries(PROGRAMS).map(async ([cwd, [script, expected]]) => {
      fs.mkdirSync(cwd);
      const result = await promisify(execFile)('sh', ['-ec', script], { cwd, env }).catch((error) => error);
      t.same([result.code, result.stdout, result.stderr], [undefined, expected, ''], cwd);
    });
    await Promise.all(running);
    await leave();
  });
}
