/** Names a process so that another can tell whether it still runs. What the host does not tell is left empty. */
import fs from 'node:fs';
import os from 'node:os';
import { hasCode } from '../../errors.js';

export interface Holder {
  readonly host: string;
  /** Process numbers mean something only within it. */
  readonly namespace: string;
  readonly pid: string;
  /** Tells the process from a later one with the same number. */
  readonly start: string;
}

/** Among the fields of /proc/PID/stat that follow the name. */
const [STATE, START_TIME] = [0, 19];

export function orUndefined<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch {
    return undefined;
  }
}

function statusOf(pid: string): string[] | undefined {
  const line = orUndefined(() => fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  return line?.slice(line.lastIndexOf(')') + 2).split(' ');
}

export const thisProcess = (): Holder => ({
  host: Buffer.from(os.hostname()).subarray(0, 64).toString('hex'),
  namespace: orUndefined(() => fs.readlinkSync('/proc/self/ns/pid').replace(/\D/g, '')) ?? '',
  pid: String(process.pid),
  // By number, as others will look it up.
  start: statusOf(String(process.pid))?.[START_TIME] ?? '',
});

/** Undefined for a process on another machine or in another container. `seen` is when it last gave a sign of life. */
export function isRunning({ host, namespace, pid, start }: Holder, seen: number): boolean | undefined {
  const self = thisProcess();
  if (host !== self.host || namespace !== self.namespace) return undefined;
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if (!hasCode(error, 'EPERM')) return false;
  }
  const status = statusOf(pid);
  if (start && status) return status[STATE] !== 'Z' && status[START_TIME] === start;
  return seen > Date.now() - os.uptime() * 1000; // Numbers are given out anew after a restart.
}
