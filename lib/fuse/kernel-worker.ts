/**
 * The thread that owns a mounted volume. It never returns to its event loop while it serves, and
 * with nothing to write back it sleeps until a request or the doorbell comes. However the loop
 * ends, the volume is closed.
 */
import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { KernelChannel, loadChannelCalls } from './kernel-channel.js';
import { DEFERRED, KernelSession } from './kernel-session.js';
import type { WorkerCommand, WorkerEvent } from './kernel-transport.js';
import { type MountRequest, toFailure } from './mount-request.js';
import { MountedVolume } from './mounted-volume.js';

/** How many requests may be served ahead of a deferred one. */
const MAX_OVERTAKING = 256;

const post = (event: WorkerEvent): void => parentPort!.postMessage(event);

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

/** Carries out the main thread's commands. Returns false when told to stop. */
function obey(mounted: MountedVolume, channel: KernelChannel): boolean {
  channel.doorbell.silence();
  for (let command; (command = receiveMessageOnPort(parentPort!));) {
    if ((command.message as WorkerCommand) === 'stop') return false;
    post({ kind: 'status', status: mounted.status() });
  }
  return true;
}

function serve(mounted: MountedVolume, channel: KernelChannel): void {
  const { volume, adapter, writebackInterval } = mounted;
  const { doorbell } = channel;
  const session = new KernelSession(adapter, (message) => channel.send(message, message.length));
  while (channel.connected && !session.initialized) {
    if (channel.receive(session.request.bytes, Infinity)) answer(session, channel, false);
  }
  post({ kind: 'ready', doorbell });

  let writeBackAt = Infinity;
  while (channel.connected && (!doorbell.rung || obey(mounted, channel))) {
    const now = performance.now();
    if (now >= writeBackAt) {
      adapter.writeBack();
      writeBackAt = Infinity;
    } else if (writeBackAt === Infinity && volume.dirty) {
      writeBackAt = now + writebackInterval;
    }
    if (channel.receive(session.request.bytes, writeBackAt - now)) answer(session, channel, true);
  }
}

function run(request: MountRequest): void {
  const calls = loadChannelCalls();
  const mounted = new MountedVolume(request, (message) => post({ kind: 'warning', message }));
  let channel: KernelChannel | undefined;
  try {
    channel = new KernelChannel(calls, request.directory, mounted.fuseOptions);
    mounted.markInUse();
    serve(mounted, channel);
  } finally {
    post({ kind: 'disconnected' });
    channel?.close();
    mounted.close();
  }
}

try {
  run(workerData as MountRequest);
} catch (error) {
  post({ kind: 'failure', ...toFailure(error) });
}
