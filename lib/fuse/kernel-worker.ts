/**
 * The thread that owns a mounted volume. It never returns to its event loop while it serves, so
 * the owner reaches it only through a shared flag. However the loop ends, the volume is closed.
 */
import { parentPort, workerData } from 'node:worker_threads';
import { Volume } from '../core/volume.js';
import { openFileDevice } from '../device/file-device.js';
import { InodefsError } from '../errors.js';
import { Adapter } from './adapter.js';
import { KernelChannel, loadChannelCalls } from './kernel-channel.js';
import { DEFERRED, KernelSession } from './kernel-session.js';
import type { WorkerEvent, WorkerSettings } from './kernel-transport.js';
import { formatMountOptions } from './mount-options.js';

/** The longest that a request to stop goes unnoticed. */
const MAX_WAIT_MILLISECONDS = 250;

/** How many requests may be served ahead of a deferred one. */
const MAX_OVERTAKING = 256;

const settings = workerData as WorkerSettings;
const post = (event: WorkerEvent): void => parentPort?.postMessage(event);
const warn = (message: string): void => post({ type: 'warning', message });

function openVolume(): Volume {
  const { image, options, cacheEntries, cacheBytes } = settings;
  const device = openFileDevice(image, { readOnly: options.readOnly });
  try {
    return Volume.open(device, { readOnly: options.readOnly, cacheEntries, cacheBytes, warn });
  } catch (error) {
    device.close();
    throw error;
  }
}

function answer(session: KernelSession, channel: KernelChannel, mayDefer: boolean): void {
  const length = session.handle(mayDefer);
  if (length > 0) channel.send(session.reply.bytes, length);
  if (length !== DEFERRED) return;
  const { bytes, header } = session.request;
  const deferred = Buffer.from(bytes.subarray(0, header.length));
  for (let count = 0; count < MAX_OVERTAKING && channel.tryRead(bytes); count++)
    answer(session, channel, false);
  deferred.copy(bytes);
  answer(session, channel, false);
}

function serve(volume: Volume, channel: KernelChannel): void {
  const adapter = new Adapter(volume, warn);
  const session = new KernelSession(adapter);
  let writeBackAt = Infinity;
  while (channel.connected && Atomics.load(settings.stop, 0) === 0) {
    const now = performance.now();
    if (now >= writeBackAt) {
      adapter.writeBack();
      writeBackAt = Infinity;
    } else if (writeBackAt === Infinity && volume.dirty) {
      writeBackAt = now + settings.writebackInterval;
    }
    if (!channel.receive(session.request.bytes, Math.min(writeBackAt - now, MAX_WAIT_MILLISECONDS))) continue;

    const wasInitialized = session.initialized;
    answer(session, channel, true);
    if (session.initialized && !wasInitialized) post({ type: 'ready' });
  }
}

function run(): void {
  const calls = loadChannelCalls();
  const volume = openVolume();
  try {
    const options = formatMountOptions({ ...settings.options, readOnly: volume.readOnly }, settings.image);
    const channel = new KernelChannel(calls, settings.directory, options);
    post({ type: 'attached' });
    try {
      volume.committer.markInUse();
      serve(volume, channel);
      if (!channel.connected) post({ type: 'detached' });
    } finally {
      channel.close();
    }
  } finally {
    volume.close();
  }
}

try {
  run();
} catch (error) {
  if (!(error instanceof InodefsError)) throw error;
  post({ type: 'failure', code: error.code, message: error.message });
}
