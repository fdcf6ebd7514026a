// A volume that another engine serves: a qcow2 image, through qemu-nbd and nbdfuse, on a Unix socket.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { inodefs, shell } from '../support/commands.js';
import { assertClean, debugfs, run, scratch } from '../support/images.js';
import { mount, mountPoint } from '../support/mounts.js';

/** Starts a server and waits for the file that shows it ready. */
async function serve(t, program, args, readyFile) {
  const server = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(server, 'exit');
  t.teardown(() => server.kill('SIGKILL'));
  while (!fs.existsSync(readyFile)) {
    if (server.exitCode !== null) throw new Error(`${program} ended with ${server.exitCode}`);
    await delay(20);
  }
  return { exited };
}

t.test('a qcow2 volume is formatted, mounted and written through nbdfuse', async (t) => {
  const folder = scratch(t);
  const [qcow2, socket, raw, serving, attached] = ['qcow2', 'socket', 'raw', 'serving', 'attached'].map(
    (name) => path.join(folder, name),
  );
  const volume = path.join(mountPoint(t), 'nbd');
  run('qemu-img', ['create', '-q', '-f', 'qcow2', qcow2, '64M']);
  const engine = await serve(
    t,
    'qemu-nbd',
    ['-f', 'qcow2', '-k', socket, '--pid-file', serving, qcow2],
    serving,
  );
  await serve(t, 'nbdfuse', ['-P', attached, path.dirname(volume), '--unix', socket], attached);

  inodefs('mkfs', volume);
  const { directory, unmount } = await mount(t, volume);
  shell('seq 200000 > "$1/numbers"', directory);
  await unmount();
  run('fusermount3', ['-uz', path.dirname(volume)]);
  await engine.exited;

  run('qemu-img', ['convert', '-f', 'qcow2', '-O', 'raw', qcow2, raw]);
  t.ok(debugfs(raw, 'cat /numbers').endsWith(run('seq', [200000])));
  assertClean(t, raw);
});
