import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import t from 'tap';
import { openDisk } from '../../../dist/image/disk.js';
import { MIB } from '../../support/disks.js';
import { run, scratch } from '../../support/images.js';

const SERVER = fileURLToPath(new URL('awkward-server.js', import.meta.url));
const SIZE = 256 * 1024;

async function connect(t, ...args) {
  const [socket, file] = ['socket', 'disk'].map((name) => path.join(scratch(t), name));
  fs.writeFileSync(file, Buffer.alloc(SIZE));
  const server = spawn(process.execPath, [SERVER, socket, file, ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.teardown(() => server.kill('SIGKILL'));
  await once(server.stdout, 'data');
  return { device: openDisk(`nbd+unix:///?socket=${socket}`), saved: () => fs.readFileSync(file), server };
}

function read(device, position, length) {
  const bytes = Buffer.alloc(length, 0xee);
  device.read(bytes, position);
  return bytes;
}

await t.test(
  'reads see earlier writes and flushes save them, in whatever order the server works',
  async (t) => {
    const { device, saved } = await connect(t);
    const model = Buffer.alloc(SIZE);
    const step = fc.record({
      kind: fc.constantFrom(...Array(8).fill('write'), 'read', 'flush'),
      start: fc.nat(255),
      length: fc.integer({ min: 1, max: 256 }),
      unit: fc.constantFrom(512, 512, 512, 512, 512, 77),
    });
    const wrong = [];
    for (const [index, { kind, start, length, unit }] of fc
      .sample(step, { seed: 1, numRuns: 400 })
      .entries()) {
      const range = model.subarray(start * unit, (start + length) * unit);
      if (kind === 'write') {
        const bytes = Buffer.from(range.fill(`${index} `));
        device.write([bytes.subarray(0, 10), bytes.subarray(10)], start * unit);
        bytes.fill(0);
      } else if (kind === 'read') {
        if (!read(device, start * unit, range.length).equals(range)) wrong.push(index);
      } else {
        device.flush();
        if (!saved().equals(model)) wrong.push(index);
      }
    }
    t.same(wrong, []);
    device.write([model.fill('last')], 0);
    device.close();
    t.ok(saved().equals(model), 'closing flushes');
    t.throws(() => read(device, 0, 512), /closed/);
  },
);

await t.test(
  'a write that fails late fails every later flush and write, and reads of what it lost',
  async (t) => {
    const { device } = await connect(t, '8192');
    const sector = Buffer.alloc(512, 1);
    device.write([sector], 0);
    device.write([sector], 8192);
    const full = { code: 'EIO', message: /no space is left/ };
    t.throws(() => device.flush(), full);
    t.throws(() => device.flush(), full);
    t.throws(() => device.write([sector], 1024), full);
    t.throws(() => read(device, 8192, 512), full);
    t.same(read(device, 0, 512), sector, 'the rest can still be read');
    device.close();
  },
);

await t.test('a server that dies is a device failure, which closing reports too', async (t) => {
  const { device, server } = await connect(t);
  device.write([Buffer.alloc(512, 1)], 0);
  server.kill('SIGKILL');
  await once(server, 'exit');
  const lost = { code: 'EIO', message: /connection to its server is lost/ };
  t.throws(() => read(device, 4096, 512), lost);
  t.throws(() => device.close(), lost);
});

for (const options of ['cluster_size=64k', 'cluster_size=2M']) {
  await t.test(`a discard zeroes exactly its range, and leaves a hole: qcow2 with ${options}`, async (t) => {
    const file = path.join(scratch(t), 'disk');
    run('qemu-img', ['create', '-qf', 'qcow2', '-o', options, file, '16M']);
    const device = openDisk(file);
    t.teardown(() => device.close());
    t.equal(device.skipHole(0), 16 * MIB);
    const model = Buffer.alloc(9 * MIB, 'data');
    device.write([model], 0);
    t.equal(device.skipHole(0), 0);
    t.ok(device.discard(1024, 7 * MIB));
    t.ok(read(device, 0, model.length).equals(model.fill(0, 1024, 1024 + 7 * MIB)));
    t.ok(device.skipHole(2 * MIB) >= 6 * MIB);
  });
}
