/** `inodefs doctor`. It exits with 1 only where a plain mount cannot work. */
import type { Command } from 'commander';
import { loadLibnbd } from '../../device/nbd/libnbd.js';
import { assertCanServe } from '../../device/nbd/qemu-nbd.js';
import { demandSystemCall } from '../../host/system-calls.js';
import { loadNative } from '../../fuse/native/binding.js';
import { deviceLack, helperLack, privilegeLack, sharingLack } from '../../mount/requirements.js';
import { chooseNamespaces } from '../../mount/run/namespaces.js';
import { say } from '../../terminal/messages.js';
import { logPath } from '../mount-log.js';

function failureOf(action: () => unknown): string | undefined {
  try {
    return void action();
  } catch (error) {
    return (error as Error).message;
  }
}

/** What `run` needs. */
function namespaceFindings() {
  let limit: string | undefined;
  const lack = failureOf(() => ({ limit } = chooseNamespaces()));
  return [
    { subject: 'user namespaces (run)', lack, essential: false },
    { subject: 'subordinate ids (run)', lack: lack ? 'they need namespaces' : limit, essential: false },
  ];
}

function doctor(): void {
  const kernel = failureOf(() => demandSystemCall('read'));
  const native = failureOf(loadNative);
  const findings = [
    { subject: 'FUSE device', lack: deviceLack(), essential: true },
    { subject: 'fusermount3', lack: helperLack(), essential: true },
    { subject: 'right to mount', lack: privilegeLack(), essential: true },
    { subject: 'kernel transport (koffi)', lack: kernel, essential: native !== undefined },
    { subject: 'fuse-native transport', lack: native, essential: false },
    { subject: 'allow_other', lack: sharingLack(), essential: false },
    { subject: 'network disks', lack: failureOf(loadLibnbd), essential: false },
    { subject: 'virtual disks', lack: failureOf(assertCanServe), essential: false },
    ...namespaceFindings(),
    { subject: 'log', lack: failureOf(logPath), essential: false },
  ];
  for (const { subject, lack, essential } of findings) {
    say(lack ? `${essential ? 'FAIL' : 'note'}  ${subject}: ${lack}` : `ok    ${subject}`);
  }
  if (findings.some(({ lack, essential }) => lack && essential)) {
    say('Mounting cannot work here. The commands that need no mount still do.');
    process.exitCode = 1;
  } else {
    say('Mounting can work here.');
    if (!failureOf(logPath)) say(`Background mounts log to ${logPath()}`);
  }
}

export function define(program: Command): void {
  program
    .command('doctor')
    .description('say whether mounting can work here, and how to mend each lack')
    .addHelpText('after', '\nExamples:\n  inodefs doctor')
    .action(doctor);
}
