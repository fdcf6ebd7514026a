/**
 * Starts the driver as a process of its own and waits for its verdict. The driver inherits no
 * terminal, pipe or working directory, so it holds up neither a pipeline nor another unmount.
 */
import { fork } from 'node:child_process';
import { InodefsError, type ErrorCode } from '../errors.js';
import type { MountRequest } from '../fuse/mount.js';
import { warn } from './messages.js';

export type DriverRequest = Omit<MountRequest, 'warn'>;

export type DriverReport =
  | { kind: 'usable' }
  | { kind: 'warning'; message: string }
  | { kind: 'failure'; code: ErrorCode; message: string };

export function mountInBackground(request: DriverRequest): Promise<void> {
  const driver = fork(new URL('./driver.js', import.meta.url), [JSON.stringify(request)], {
    cwd: '/',
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  return new Promise((resolve, reject) => {
    driver.on('message', (report: DriverReport) => {
      if (report.kind === 'warning') return warn(report.message);
      if (report.kind === 'failure') return reject(new InodefsError(report.code, report.message));
      driver.disconnect();
      driver.unref();
      resolve();
    });
    driver.on('error', reject);
    driver.on('close', (status, signal) => {
      const cause = signal ?? `status ${status}`;
      reject(
        new InodefsError('EIO', `the driver ended with ${cause} before mounting; run with -f to see why`),
      );
    });
  });
}
