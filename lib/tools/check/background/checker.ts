/**
 * Runs a check on another thread, since the passes are synchronous and cannot pause. The device stays
 * with the caller, which does the thread's I/O through a shared buffer; only a host file is read directly.
 * The thread waits for the answer to each message, so it can be stopped at any of them.
 */
import { on } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Device } from '../../../device/device.js';
import { type ErrorCode, InodefsError } from '../../../errors.js';
import type { CheckOptions, CheckReport } from '../check.js';

const BUFFER_SIZE = 2 ** 20;

export interface Commission {
  readonly device: Pick<Device, 'name' | 'size' | 'readOnly' | 'host'>;
  readonly options: Omit<CheckOptions, 'progress'>;
  readonly buffer: Uint8Array;
  /** Its one element becomes 1 when a message has been answered. */
  readonly answered: Int32Array;
}

export type Message =
  | { kind: 'read' | 'write'; position: number; length: number }
  | { kind: 'flush' }
  | { kind: 'progress'; done: number; total: number }
  | { kind: 'report'; report: CheckReport }
  | { kind: 'failure'; code: ErrorCode; message: string };

/** `stopIfAsked` throws to end the check. A repair that has begun to write is finished instead. */
export async function checkOnThread(
  device: Device,
  { stopIfAsked, progress, ...options }: CheckOptions & { stopIfAsked: () => void },
): Promise<CheckReport> {
  const { name, size, readOnly, host } = device;
  const buffer = new Uint8Array(new SharedArrayBuffer(BUFFER_SIZE));
  const answered = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  const workerData: Commission = { device: { name, size, readOnly, host }, options, buffer, answered };
  const worker = new Worker(new URL('./check-worker.js', import.meta.url), { workerData, execArgv: [] });
  let hasWritten = false;
  try {
    for await (const [message] of on(worker, 'message') as AsyncIterable<[Message]>) {
      if (message.kind === 'progress') progress?.(message.done, message.total);
      if (!hasWritten) stopIfAsked();
      if (message.kind === 'report') return message.report;
      if (message.kind === 'failure') throw new InodefsError(message.code, message.message);
      if (message.kind === 'read') device.read(buffer.subarray(0, message.length), message.position);
      if (message.kind === 'write') device.write([buffer.subarray(0, message.length)], message.position);
      if (message.kind === 'flush') device.flush();
      hasWritten ||= message.kind === 'write';
      Atomics.store(answered, 0, 1);
      Atomics.notify(answered, 0);
    }
    throw new Error('the thread of the check fell silent');
  } finally {
    await worker.terminate(); // It must not read from the device once that is closed.
  }
}
