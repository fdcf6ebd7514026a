/** Which namespaces this user can have, and the words that ask util-linux's `unshare` for them. */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { hasCode, InodefsError } from '../../errors.js';
import { CAPABILITY, hasCapability } from '../../host/credentials.js';

/** Distributions give out ids up to nobody's. */
const HIGHEST_SYSTEM_ID = 65534;
/** What the host unmounts during a run leaves our copy too, and nothing goes the other way. */
export const MOUNT_NAMESPACE = ['--mount', '--propagation', 'slave'];
const ONE_USER = ['--user', '--map-root-user'];

export interface Namespaces {
  readonly words: readonly string[];
  /** Which owners cannot be named, why, and the cure. */
  readonly limit?: string;
}

interface Range {
  readonly start: number;
  readonly count: number;
}

/** Throws where there are none to be had. */
export function chooseNamespaces(): Namespaces {
  if (process.geteuid!() === 0 && hasCapability('self', CAPABILITY.administer)) return demand([]);
  const user = userName();
  const [users, groups] = ['/etc/subuid', '/etc/subgid'].map((file) => largestRange(file, user));
  if (!users || !groups) {
    const cure = `usermod --add-subuids FIRST-LAST --add-subgids FIRST-LAST ${user}`;
    const file = users ? '/etc/subgid' : '/etc/subuid';
    return oneUser(`${file} gives ${user} no subordinate ids; as root, run "${cure}" with 65536 free ids`);
  }
  const words = [
    ...ONE_USER,
    `--map-users=${users.start},1,${users.count}`,
    `--map-groups=${groups.start},1,${groups.count}`,
  ];
  const refusal = tryUnshare(words);
  if (refusal) return oneUser(`subordinate ids need util-linux 2.38 and the uidmap package (${refusal})`);
  const count = Math.min(users.count, groups.count);
  const limit = `ids above ${count} show as root and cannot be given: ${user} has no more subordinate ids`;
  return { words: [...words, ...MOUNT_NAMESPACE], limit: count < HIGHEST_SYSTEM_ID ? limit : undefined };
}

function oneUser(reason: string): Namespaces {
  const limit = 'every file shows as root and keeps its owner, but chown and su to other users fail';
  return { ...demand(ONE_USER), limit: `${limit}: ${reason}` };
}

function demand(words: string[]): Namespaces {
  const refusal = tryUnshare(words);
  if (!refusal) return { words: [...words, ...MOUNT_NAMESPACE] };
  const cure =
    'see the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and ' +
    "kernel.apparmor_restrict_unprivileged_userns, or the container's seccomp profile";
  throw new InodefsError('EPERM', `cannot enter namespaces (${refusal}); ${cure}`);
}

/** Returns the reason if it fails. Only trying tells: sysctls, security modules and seccomp all have a say. */
function tryUnshare(words: string[]): string | undefined {
  const { status, stderr, error } = spawnSync(
    'unshare',
    [...words, ...MOUNT_NAMESPACE, '--pid', '--fork', 'true'],
    { cwd: '/', encoding: 'utf8', stdio: ['ignore', 'ignore', 'pipe'] },
  );
  if (hasCode(error, 'ENOENT')) throw new InodefsError('ENOENT', 'unshare is missing; install util-linux');
  if (error) throw error;
  return status === 0 ? undefined : stderr.split('\n')[0] || 'unshare failed';
}

function userName(): string {
  try {
    return os.userInfo().username;
  } catch {
    return String(process.geteuid!());
  }
}

/** `unshare` 2.38 maps one range only. A line names its user or gives the user's number, in both files. */
function largestRange(file: string, user: string): Range | undefined {
  let text;
  try {
    text = fs.readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
  return [...text.matchAll(/^([^:\n]+):(\d+):([1-9]\d*)$/gm)]
    .filter(([, owner]) => owner === user || owner === String(process.geteuid!()))
    .map(([, , start, count]) => ({ start: Number(start), count: Number(count) }))
    .sort((a, b) => b.count - a.count)
    .at(0);
}
