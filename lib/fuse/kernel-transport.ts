/**
 * The main thread's side of a kernel mount. The volume lives in a worker thread, so that signals
 * and the control socket are served while that thread waits on /dev/fuse.
 */
import { Worker } from 'node:worker_threads';
import { InodefsError } from '../errors.js';
import { Doorbell } from './doorbell.js';
import type { Failure, MountRequest, Session, VolumeStatus, Warn } from './mount-request.js';
import { fromFailure } from './mount-request.js';

export type WorkerCommand = 'status' | 'stop';

export type WorkerEvent =
  | { kind: 'ready'; doorbell: Pick<Doorbell, 'descriptor' | 'flag'> }
  | { kind: 'status'; status: VolumeStatus }
  | { kind: 'disconnected' }
  | { kind: 'warning'; message: string }
  | ({ kind: 'failure' } & Failure);

/** Fails with ENOSYS, before it opens the image, where this transport cannot run. */
export async function startKernel(request: MountRequest, warn: Warn): Promise<Session> {
  const worker = new Worker(new URL('./kernel-worker.js', import.meta.url), { workerData: request });
  const awaitingStatus: ((status: VolumeStatus) => void)[] = [];
  let connected = true;
  let failure: Error | undefined;
  worker.on('error', (error) => (failure = error));
  const closed = new Promise((resolve) => worker.once('exit', resolve)).then(() => {
    if (failure) throw failure;
  });
  const ready = new Promise<Doorbell>((resolve) => {
    worker.on('message', (event: WorkerEvent) => {
      if (event.kind === 'ready') resolve(new Doorbell(event.doorbell.descriptor, event.doorbell.flag));
      else if (event.kind === 'status') awaitingStatus.shift()?.(event.status);
      else if (event.kind === 'disconnected') connected = false;
      else if (event.kind === 'warning') warn(event.message);
      else failure = fromFailure(event);
    });
  });
  const doorbell = await Promise.race([ready, closed]);
  if (!doorbell) throw new InodefsError('EIO', `${request.directory} was unmounted before it was ready`);

  const command = (name: WorkerCommand): void => {
    worker.postMessage(name);
    doorbell.ring();
  };
  return {
    transport: 'kernel',
    get connected() {
      return connected;
    },
    status() {
      command('status');
      return new Promise((resolve) => awaitingStatus.push(resolve));
    },
    stop: () => command('stop'),
    closed,
  };
}
