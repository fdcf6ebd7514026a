// Mounting and unmounting with a helper that is missing or refuses, and a driver that speaks out of turn.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { reachDriver } from '../../dist/mount/control.js';
import { makePrivateDirectory, runtimeDirectories } from '../../dist/host/private-directory.js';
import { assertRefused, INODEFS } from '../support/commands.js';
import { assertClean, attempt, debugfs, mke2fs, run, scratch } from '../support/images.js';
import { isMounted, mountPoint, TRANSPORTS } from '../support/mounts.js';

/** A driver that is only its socket. It sends a status, then does what `finish` says. */
async function fakeDriver(t, finish) {
  const mount = { owner: process.getuid(), device: `test-${process.pid}`, directory: scratch(t) };
  const folder = makePrivateDirectory(runtimeDirectories(mount.owner));
  const server = net.createServer((client) =>
    client.write('{"status":{"image":"image"}}\n', () => finish(client)),
  );
  await once(server.listen(`${folder}/${mount.device}`), 'listening');
  t.teardown(() => server.close());
  const connection = await reachDriver(mount);
  t.teardown(() => connection.close());
  return connection;
}

for (const turns of [0, 1, 2, 20]) {
  await t.test(`a verdict that comes ${turns} ms before the request to stop counts`, async (t) => {
    const driver = await fakeDriver(t, (client) => client.on('error', () => undefined).end('{}\n'));
    await delay(turns);
    await t.resolves(driver.stop());
  });
}

await t.test('half a verdict is a dead driver', async (t) => {
  const driver = await fakeDriver(t, (client) => client.on('error', () => undefined).end('{"fail'));
  await t.rejects(driver.stop(), /died while flushing/);
});

await t.test('root mounts and unmounts without fusermount3', async (t) => {
  const [image, directory] = [mke2fs(t), mountPoint(t)];
  const env = { PATH: scratch(t) };
  run(process.execPath, [INODEFS, 'mount', image, directory], { env });
  fs.writeFileSync(`${directory}/file`, 'kept');
  run(process.execPath, [INODEFS, 'umount', directory], { env });
  t.notOk(isMounted(directory));
  t.match(debugfs(image, 'cat /file'), /^kept/m);
  assertClean(t, image);
});

for (const transport of TRANSPORTS) {
  await t.test(`${transport}: a refusal shows the helper's own reason`, async (t) => {
    const folder = scratch(t);
    const script = '#!/bin/sh\necho "fusermount3: too many FUSE filesystems mounted" >&2; exit 1\n';
    fs.writeFileSync(path.join(folder, 'fusermount3'), script, { mode: 0o755 });
    const command = [INODEFS, 'mount', mke2fs(t), mountPoint(t), '--transport', transport];
    const env = { ...process.env, PATH: `${folder}:${process.env.PATH}` };
    const refused = attempt('setpriv', ['--bounding-set', '-sys_admin', ...command], { env });
    assertRefused(t, refused, /too many FUSE filesystems/);
  });
}
