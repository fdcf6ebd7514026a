// usage: node request-player.js record STREAM IMAGE DIRECTORY, or replay STREAM IMAGE
import fs from 'node:fs';
import { OPCODE } from '../../dist/fuse/kernel/protocol.js';
import { KernelSession } from '../../dist/fuse/kernel/session.js';
import { runDriver } from '../../dist/mount/driver/driver.js';
import { MountedVolume } from '../../dist/mount/driver/mounted-volume.js';
import { tuneProcess } from '../../dist/mount/driver/tuning.js';
import { parseMountOptions } from '../../dist/mount/options.js';

const [mode, stream, image, directory] = process.argv.slice(2);
const request = { image, directory, options: parseMountOptions([]) };

async function record() {
  const descriptor = fs.openSync(stream, 'w');
  const { handle } = KernelSession.prototype;
  KernelSession.prototype.handle = function (mayDefer) {
    const { bytes } = this.request;
    fs.writeSync(descriptor, bytes, 0, bytes.readUInt32LE(0));
    return handle.call(this, mayDefer);
  };
  await runDriver(request, console.error);
}

function replay() {
  const recorded = fs.readFileSync(stream);
  const mounted = new MountedVolume(request, console.error);
  tuneProcess();
  const session = new KernelSession(mounted.adapter, () => {});
  const [counts, times] = [new Float64Array(64), new Float64Array(64)];
  for (let at = 0, length; at < recorded.length; at += length) {
    length = recorded.readUInt32LE(at);
    recorded.copy(session.request.bytes, 0, at, at + length);
    const opcode = recorded[at + 4];
    const start = performance.now();
    session.handle(false);
    times[opcode] += performance.now() - start;
    counts[opcode]++;
  }
  const start = performance.now();
  mounted.close();
  const sum = (values) => values.reduce((total, value) => total + value);
  const costs = Object.entries(OPCODE).map(([name, opcode]) => [
    name,
    { count: counts[opcode], milliseconds: times[opcode] },
  ]);
  const all = { count: sum(counts), milliseconds: sum(times) + performance.now() - start };
  console.log(JSON.stringify({ ...Object.fromEntries(costs), 'all, with the last commit': all }));
}

await { record, replay }[mode]();
