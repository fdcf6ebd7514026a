/** The entry point of the process that is root in the new namespaces. It never looks inside the mount. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { constants } from 'node:os';
import { fileURLToPath } from 'node:url';
import { InodefsError } from '../../errors.js';
import { demandSystemCall } from '../../host/system-calls.js';
import { namespaceIds } from '../../host/user-namespace.js';
import { mountImage } from '../mount.js';
import { type MountOptions, parseMountOptions } from '../options.js';
import { toFailure } from '../request.js';
import { MOUNT_NAMESPACE } from './namespaces.js';
import { type Order, type PlacedPlan, RELAYED_SIGNALS, type Report } from './plan.js';
import { report, SIGNALLED, USER_ERRORS } from './plan.js';
import { awaitForeground, isInteractiveShell } from './terminal.js';

/** `unshare` waits in the command's process group, and would die of a signal that the command survives. */
const SHIELD = `trap '' ${RELAYED_SIGNALS.map((name) => name.slice(3)).join(' ')}; exec unshare "$@"`;

let init: ChildProcess | undefined;
/** A signal that came before there was a command to take it. */
let cancelled: NodeJS.Signals | undefined;

function pass(order: Order | 'end'): void {
  if (init) init.send(order, () => undefined);
  else if (typeof order === 'string') cancelled ??= order === 'end' ? 'SIGHUP' : order;
}

/** As on a system's own root, other users are let in and set-ID programs work. Only the run sees the mount. */
function mountOptions({ options }: PlacedPlan): MountOptions {
  const shared = !parseMountOptions(options).fakeroot && namespaceIds('uid').count > 1;
  return parseMountOptions([shared ? 'allow_other,suid' : '', ...options]);
}

/** Resolves once the command and all that it started have ended. */
async function runInit(plan: PlacedPlan): Promise<void> {
  if (isInteractiveShell(plan.command)) awaitForeground();
  const program = fileURLToPath(new URL('./init-process.js', import.meta.url));
  const words = [...MOUNT_NAMESPACE, '--pid', '--kill-child', '--', process.execPath, program];
  init = spawn('/bin/sh', ['-c', SHIELD, 'sh', ...words], { stdio: [0, 1, USER_ERRORS, 'ipc', 2] });
  // Out of the job's group, this process outlives a "kill -9" of the job, and cleans up.
  demandSystemCall('setGroup')(0, 0);
  init.on('message', (message: Report) => void report(message));
  pass(plan);
  const [code, signal] = (await once(init, 'close')) as [number | null, string | null];
  if (code !== 0) throw new InodefsError('EIO', `the run was cut short: its init died (${signal ?? code})`);
}

async function supervise(plan: PlacedPlan): Promise<void> {
  const { image, directory, grow, chroot: placeholders } = plan;
  const request = { image, directory, options: mountOptions(plan), grow, placeholders };
  const mount = await mountImage(request, (message) => void report({ kind: 'warning', message }));
  // Without its driver the command can do nothing more. `unmount` tells of a failure.
  void mount.closed.catch(() => undefined).then(() => pass('end'));
  try {
    if (cancelled) await report({ kind: 'status', status: SIGNALLED + constants.signals[cancelled] });
    else await runInit(plan);
  } finally {
    await mount.unmount();
  }
}

async function obey(plan: PlacedPlan): Promise<void> {
  try {
    await supervise(plan);
  } catch (error) {
    await report({ kind: 'failure', ...toFailure(error) });
  }
  await fs.promises.rmdir(plan.directory).catch(() => undefined);
  process.exit(0);
}

for (const signal of RELAYED_SIGNALS) process.on(signal, () => undefined);
process.on('message', (order: Order) => (typeof order === 'string' ? pass(order) : void obey(order)));
process.on('disconnect', () => pass('end'));
if (!process.connected) pass('end');
