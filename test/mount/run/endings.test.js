// However a run ends, the image is saved and nothing stays behind.
import fs from 'node:fs';
import t from 'tap';
import { makeSystem } from '../../support/system-image.js';

const DAEMON = `setsid sh -c 'trap "" TERM HUP; exec 3>open; >"$HOME/ready"; exec sleep 100' &`;
/** Finds a process of the run by its second word. */
const FIND = `find() { for p in /proc/[0-9]*; do
  if tr '\\0' ' ' 2>/dev/null <$p/cmdline | grep -q "^[^ ]* [^ ]*$1"; then echo \${p#/proc/}; fi; done; }`;

await t.test('daemons are asked to stop and then killed, and nested mounts go', async (t) => {
  const { follow, read } = makeSystem(t);
  const command = `
    mkdir a b; mount -t tmpfs tmpfs a; mount --bind . b
    setsid sh -c 'trap "echo saved >polite; exit" TERM; >ready; while :; do sleep 9 & wait; done' &
    ${DAEMON}
    orphan=$(sh -c 'true & echo $!')
    until [ -e ready -a -e "$HOME/ready" -a ! -e /proc/$orphan ]; do sleep 0.02; done; exit 3`;
  t.equal(follow('try inodefs run img -- sh -c "$1"; left', { args: [command] }), 'status 3\n');
  t.equal(read('polite'), 'saved\n');
});

await t.test('a signal reaches the command once, whether sent to inodefs or to its job', async (t) => {
  const command = `
    for (const name of ['HUP', 'QUIT', 'USR1', 'USR2']) process.on('SIG' + name, () => {
      console.log(name); fs.writeFileSync(process.env.HOME + '/' + name, '');
    });
    fs.writeFileSync(process.env.HOME + '/ready', ''); setInterval(() => {}, 1000)`;
  const script = `setsid inodefs run img -- node -e "$1" & await ready
    kill -HUP $!; await HUP; kill -QUIT -$!; await QUIT; kill -USR1 -$!; await USR1; kill -USR2 $!; await USR2
    kill $!; try wait $!; left`;
  t.equal(makeSystem(t).follow(script, { args: [command] }), 'HUP\nQUIT\nUSR1\nUSR2\nstatus 143\n');
});

const KILLS = {
  'inodefs run': ['$!', /status 137\n$/],
  'its whole job': ['-$!', /status 137\n$/],
  "the driver's parent": ['$(find supervisor-process)', /^inodefs: .*supervisor died.*\nstatus 1\d*\n$/],
  init: ['$(find init-process)', /^inodefs: .*init died.*\nstatus 1\n$/m],
};
for (const [victim, [target, expected]] of Object.entries(KILLS)) {
  await t.test(`kill -9 of ${victim} leaves the image saved and nothing behind`, async (t) => {
    const { follow, read } = makeSystem(t);
    const command = `echo kept >file; setsid sleep 100 & >"$HOME/ready"; wait`;
    const script = `${FIND}; setsid inodefs run img -- sh -c "$1" & await ready
      kill -9 ${target}; try wait $!; settle; left`;
    t.match(follow(script, { args: [command] }), expected);
    t.equal(read('file'), 'kept\n');
  });
}

await t.test('another command is refused during a run, and waits for one that was killed', async (t) => {
  const script = `inodefs run img -- sh -c 'echo kept >file; >"$HOME/ready"; exec sleep 100' & await ready
    try inodefs cat img /file; kill -9 $!; inodefs cat img /file; settle`;
  t.match(makeSystem(t).follow(script), /^inodefs: .*img is in use .*\nstatus 1\nkept\n$/);
});

await t.test("the driver's death ends the command and is reported", async (t) => {
  const script = `${FIND}; inodefs run img -o ro -- sh -c '>"$HOME/ready"; exec sleep 100' & await ready
    kill -9 $(find 'mount /'); try wait $!; left`;
  t.match(makeSystem(t).follow(script), /^inodefs: the driver of .* died \(SIGKILL\)\nstatus 143\n$/);
});

await t.test('at a terminal, Ctrl-C, Ctrl-Z and job control work inside and outside', async (t) => {
  const { follow, stage } = makeSystem(t);
  fs.copyFileSync(new URL('terminal.py', import.meta.url), `${stage}/home/terminal.py`);
  t.equal(follow('python3 terminal.py; left'), '');
});
