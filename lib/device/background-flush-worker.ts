/** The thread of a `BackgroundFlush`. It declares itself busy before it looks whether it may go on. */
import { workerData } from 'node:worker_threads';
import { type FlushSettings, SIGNAL } from './background-flush.js';
import { systemCall } from '../host/system-calls.js';

const START_WRITING = 2;
const { descriptor, signals } = workerData as FlushSettings;
const syncFileRange = systemCall('syncFileRange');

while (syncFileRange && !Atomics.load(signals, SIGNAL.stopped)) {
  Atomics.wait(signals, SIGNAL.requested, 0);
  Atomics.store(signals, SIGNAL.requested, 0);
  Atomics.store(signals, SIGNAL.busy, 1);
  if (!Atomics.load(signals, SIGNAL.stopped)) syncFileRange(descriptor, 0, 0, START_WRITING);
  Atomics.store(signals, SIGNAL.busy, 0);
  Atomics.notify(signals, SIGNAL.busy);
}
