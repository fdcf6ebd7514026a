/**
 * `inodefs run`, from the outside. Each process ends its children in good order when its parent dies:
 *
 *     this process     passes signals down, and messages and the status up
 *     └ supervisor     in the user and mount namespaces: mounts, waits, unmounts
 *       ├ driver       in a session of its own, so no signal for the job reaches it
 *       └ init         first in a process namespace, which the kernel empties when it ends
 *         └ command    in our process group, so the terminal treats it as if it were us
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { hasCode, InodefsError } from '../../errors.js';
import { systemCall } from '../../host/system-calls.js';
import { descriptorNamed } from '../descriptors.js';
import { parseMountOptions } from '../options.js';
import type { Warn } from '../request.js';
import { deviceLack } from '../requirements.js';
import { chooseNamespaces } from './namespaces.js';
import { type Order, type Plan, RELAYED_SIGNALS, type Report } from './plan.js';
import { reclaimTerminal } from './terminal.js';

/** It must be asked out here: root in the namespace may write any file of the user's. */
function isWriteProtected(image: string): boolean {
  try {
    fs.accessSync(image, fs.constants.W_OK);
    return false;
  } catch (error) {
    return hasCode(error, 'EACCES') && fs.existsSync(image);
  }
}

/** Resolves to the command's status once the image is flushed and free. A failure of ours makes 0 a 1. */
export async function runInImage(plan: Plan, warn: Warn): Promise<number> {
  const { readOnly } = parseMountOptions(plan.options);
  if (descriptorNamed(plan.image) !== undefined)
    throw new InodefsError('EINVAL', `"inodefs run" takes an image by its name, and not as ${plan.image}`);
  const device = deviceLack();
  if (device) throw new InodefsError('ENODEV', `no access to FUSE: ${device}`);
  if (!systemCall('spawn')) throw new InodefsError('ENOSYS', '"inodefs run" needs the npm package koffi');
  const { words, limit } = chooseNamespaces();
  if (limit) warn(limit);
  const options = [...plan.options];
  if (!readOnly && isWriteProtected(plan.image)) {
    warn(`${plan.image} is write-protected, so it is opened read-only`);
    options.push('ro');
  }

  const send = (order: Order) => child.send(order, () => undefined);
  for (const signal of RELAYED_SIGNALS) process.on(signal, () => send(signal));
  const directory = fs.mkdtempSync(path.join(fs.realpathSync(os.tmpdir()), 'inodefs-run-'));
  const program = fileURLToPath(new URL('./supervisor-process.js', import.meta.url));
  const child = spawn('unshare', [...words, '--', process.execPath, program], {
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
    stdio: ['inherit', 'inherit', 'pipe', 'ipc', 2],
  });
  send({ ...plan, options, directory });

  let status: number | undefined;
  let failed = false;
  child.stderr!.on('data', (text: Buffer) => process.stderr.write(text));
  child.on('message', (report: Report) => {
    if (report.kind === 'status') return void (status = report.status);
    failed ||= report.kind === 'failure';
    warn(report.message);
  });
  try {
    // The driver and init hold the pipe too, so this waits for them even if the supervisor is killed.
    const [code, signal] = (await once(child, 'close')) as [number | null, string | null];
    reclaimTerminal();
    if (code !== 0) warn(`the run was cut short: its supervisor died (${signal ?? code})`);
    return status || (failed || code !== 0 ? 1 : 0);
  } finally {
    await fs.promises.rmdir(directory).catch(() => undefined); // The supervisor has, unless it was killed.
  }
}
