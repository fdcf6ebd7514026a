/** The last chance to finish what a program left open. One listener serves every volume and mount. */
import { writeSync } from 'node:fs';

const hooks = new Set<() => void>();

/** `hook` must be synchronous. If it throws, the program says so and fails. Returns how to cancel it. */
export function atExit(hook: () => void): () => void {
  if (hooks.size === 0) process.on('exit', runHooks);
  hooks.add(hook);
  return () => {
    if (hooks.delete(hook) && hooks.size === 0) process.off('exit', runHooks);
  };
}

/** Last first: an image may lie in a mount that was made before it. */
function runHooks(): void {
  for (const hook of [...hooks].reverse()) {
    try {
      hook();
    } catch (error) {
      process.exitCode ||= 1;
      complain((error as Error).message);
    }
  }
}

function complain(message: string): void {
  try {
    writeSync(2, `inodefs: ${message}\n`);
  } catch {
    // Nobody is listening, and the other hooks must still run.
  }
}
