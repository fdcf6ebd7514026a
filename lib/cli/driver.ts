/** The entry point of a background driver. It reports to `background.ts` for as long as that listens. */
import { InodefsError } from '../errors.js';
import type { DriverReport, DriverRequest } from './background.js';
import { serve } from './serve.js';

function report(message: DriverReport): void {
  // With a callback, a listener that has left is not an uncaught error.
  process.send?.(message, () => undefined);
}

const request = JSON.parse(process.argv[2]) as DriverRequest;
process.title = `inodefs mount ${request.image} ${request.directory}`;
try {
  const warn = (message: string) => report({ kind: 'warning', message });
  await serve({ ...request, warn }, () => report({ kind: 'usable' }));
} catch (error) {
  const code = error instanceof InodefsError ? error.code : 'EIO';
  report({ kind: 'failure', code, message: error instanceof Error ? error.message : String(error) });
  process.exitCode = 1;
}
