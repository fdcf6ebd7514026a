/**
 * The entry point of the first process in the command's process namespace. It starts the command, passes
 * signals on and collects orphans. However it ends, the kernel kills whatever is left in the namespace.
 */
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { demandSystemCall } from '../../host/system-calls.js';
import { toFailure } from '../request.js';
import { mountProcesses, withinImage } from './chroot.js';
import { startCommand, StartFailure } from './command.js';
import { environmentFor } from './environment.js';
import { type Order, type PlacedPlan, RELAYED_SIGNALS, report, SIGNALLED } from './plan.js';
import { holdsForeground, isInteractiveShell, leadForeground } from './terminal.js';

/** How long daemons get to save their work. */
const GRACE_MILLISECONDS = 2000;
const POLL_MILLISECONDS = 10;
/** How far apart a signal's own arrival and the order to pass it on may be, either way. */
const ECHO_MILLISECONDS = { before: 1000, after: 50 };
const WAIT = { noHang: 1, stopped: 2 };
const STOPPED = 0x7f;
const EVERYONE = -1;

const kill = demandSystemCall('kill');
const groupOf = demandSystemCall('getGroup');
/** When each signal last came to this process itself. */
const witnessed = new Map<NodeJS.Signals, number>();
let command: number | undefined;
let status: number | undefined;
let ending = false;

/** Returns whether any child is left. */
function reap(): boolean {
  for (const word = new Int32Array(1); ;) {
    const child = demandSystemCall('wait')(EVERYONE, word, WAIT.noHang | WAIT.stopped);
    if (child <= 0) return child === 0;
    if (child !== command) continue;
    const signal = word[0] & 0x7f;
    if (signal !== STOPPED) status ??= signal ? SIGNALLED + signal : (word[0] >> 8) & 0xff;
    // A shell that suspends itself with the terminal in hand has nobody to wake it.
    else if (holdsForeground()) kill(child, constants.signals.SIGCONT);
  }
}

/** A signal for the whole job, such as Ctrl-C, came here too. The command has had it then, and once will do. */
async function relay(signal: NodeJS.Signals): Promise<void> {
  const since = performance.now() - ECHO_MILLISECONDS.before;
  await sleep(ECHO_MILLISECONDS.after);
  await new Promise(setImmediate); // Node handles timers before the signals that are waiting.
  if (command === undefined || status !== undefined) return;
  const delivered = (witnessed.get(signal) ?? -Infinity) > since && groupOf(command) === groupOf(0);
  witnessed.delete(signal);
  if (!delivered) kill(command, constants.signals[signal]);
}

async function end(): Promise<void> {
  if (ending) return;
  ending = true;
  const { SIGTERM, SIGHUP, SIGCONT, SIGKILL } = constants.signals;
  // An interactive shell ignores the first of these.
  for (const signal of [SIGTERM, ...(status === undefined ? [SIGHUP] : []), SIGCONT]) kill(EVERYONE, signal);
  const deadline = performance.now() + GRACE_MILLISECONDS;
  while (reap() && performance.now() < deadline) await sleep(POLL_MILLISECONDS);
  if (command !== undefined) status ??= SIGNALLED + SIGKILL;
  if (status !== undefined) await report({ kind: 'status', status });
  process.exit(0);
}

function start(plan: PlacedPlan): number {
  if (isInteractiveShell(plan.command)) leadForeground();
  const begin = () => startCommand(plan.command, environmentFor(plan), plan.chroot);
  if (plan.chroot) return withinImage(plan.directory, begin);
  mountProcesses('/proc');
  process.chdir(plan.directory);
  return begin();
}

async function obey(plan: PlacedPlan): Promise<void> {
  try {
    command = start(plan);
    for (const signal of RELAYED_SIGNALS) process.on(signal, () => witnessed.set(signal, performance.now()));
  } catch (error) {
    if (error instanceof StartFailure) status = error.status;
    await report({ kind: 'failure', ...toFailure(error) });
    await end();
  }
}

// Anywhere else, a signal to everyone would reach all of the user's processes.
if (process.pid !== 1) throw new Error('this is not the first process of a namespace');
// Node ignores the first two, and the command would inherit that. The third would start its debugger.
for (const signal of ['SIGPIPE', 'SIGXFSZ', 'SIGUSR1']) process.on(signal, () => undefined);
process.on('SIGCHLD', () => {
  reap();
  if (status !== undefined) void end();
});
process.on('message', (order: Order | 'end') => {
  void (order === 'end' ? end() : typeof order === 'string' ? relay(order) : obey(order));
});
process.on('disconnect', () => void end());
if (!process.connected) void end();
