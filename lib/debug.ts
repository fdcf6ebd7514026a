/** The trace that `DEBUG=inodefs:*` turns on. Without that variable, the package is not even loaded. */
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { format } from 'node:util';
import type createDebug from 'debug';

/** Undefined when off, so that `debug?.(...)` does not even work out its arguments. */
export function debugLog(layer: string): ((pattern: string, ...values: unknown[]) => void) | undefined {
  if (!process.env['DEBUG']) return undefined;
  const log = (createRequire(import.meta.url)('debug') as typeof createDebug)(`inodefs:${layer}`);
  // A mount's thread never returns to its event loop, where process.stderr would do its writing.
  log.log = (...values: unknown[]) => {
    try {
      fs.writeSync(2, `${format(...values)}\n`);
    } catch {
      // A line of the trace is not worth failing an operation.
    }
  };
  return log.enabled ? log : undefined;
}
