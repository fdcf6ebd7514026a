/** Threads that only make work faster. One may be refused at once, as under a limit on processes, or fail later. */
import { Worker } from 'node:worker_threads';

export function startOptionalWorker(script: URL, workerData?: unknown): Worker | undefined {
  try {
    const worker = new Worker(script, { workerData, execArgv: [] }).on('error', () => {});
    worker.unref();
    return worker;
  } catch {
    return undefined;
  }
}
