/**
 * Starts a driver's process, which then waits for its orders. It keeps no terminal or working
 * directory, and until it has orders it neither holds its owner up nor outlives it.
 */
import { type ChildProcess, fork, type StdioOptions } from 'node:child_process';

/** A process's title can be no longer than the arguments that it started with. */
const TITLE_ROOM = ' '.repeat(256);

export interface LaunchedDriver {
  readonly child: ChildProcess;
  /** It is to outlive its owner. */
  readonly independent: boolean;
  /** The exit status, or the signal or error that took its place. */
  readonly ended: Promise<unknown>;
}

/** With `log`, a descriptor for its warnings, the driver is independent. It inherits `descriptors`. */
export function launchDriver(log?: number, descriptors: readonly number[] = []): LaunchedDriver {
  const stdio: StdioOptions = ['ignore', 'ignore', log ?? 'inherit'];
  for (const descriptor of descriptors) stdio[descriptor] = descriptor;
  const child = fork(new URL('./driver-process.js', import.meta.url), [TITLE_ROOM], {
    cwd: '/',
    detached: true,
    // Reading certificates can double the time that Node takes to start.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
    execArgv: [],
    stdio: [...Array.from(stdio, (entry) => entry ?? 'ignore'), 'ipc'],
  });
  child.unref();
  child.channel?.unref();
  const ended = new Promise((resolve) => {
    child.on('error', resolve).on('close', (status, signal) => resolve(signal ?? status));
  });
  return { child, independent: log !== undefined, ended };
}
