/** The thread that `checkOnThread` starts. */
import fs from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { assertWithin, type Device } from '../../../device/device.js';
import { InodefsError } from '../../../errors.js';
import { checkDevice } from '../check.js';
import type { Commission, Message } from './checker.js';

const { device: facts, options, buffer, answered } = workerData as Commission;

function ask(message: Message): void {
  Atomics.store(answered, 0, 0);
  parentPort!.postMessage(message);
  while (Atomics.load(answered, 0) === 0) Atomics.wait(answered, 0, 0);
}

/** After a failure the caller is asked, whose device puts it into words. */
function readFromHost(target: Uint8Array, position: number): boolean {
  const { host } = facts;
  try {
    return (
      host !== undefined &&
      fs.readSync(host.descriptor, target, 0, target.length, host.start + position) === target.length
    );
  } catch {
    return false;
  }
}

const device: Device = {
  ...facts,
  read(target, position) {
    assertWithin(device, position, target.length);
    if (readFromHost(target, position)) return;
    for (let done = 0; done < target.length; done += buffer.length) {
      const length = Math.min(buffer.length, target.length - done);
      ask({ kind: 'read', position: position + done, length });
      target.set(buffer.subarray(0, length), done);
    }
  },
  write(parts, position) {
    const data = Buffer.concat(parts);
    for (let done = 0; done < data.length; done += buffer.length)
      ask({ kind: 'write', position: position + done, length: data.copy(buffer, 0, done) });
  },
  flush: () => ask({ kind: 'flush' }),
  discard: () => false,
  close() {},
};

try {
  const progress = (done: number, total: number): void => ask({ kind: 'progress', done, total });
  ask({ kind: 'report', report: checkDevice(device, { ...options, progress }) });
} catch (error) {
  if (!(error instanceof InodefsError)) throw error;
  ask({ kind: 'failure', code: error.code, message: error.message });
}
