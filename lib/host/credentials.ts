/** A request names its caller's process, user and first group. The rest of its rights are in /proc. */
import fs from 'node:fs';

export const CAPABILITY = { anyOwner: 3n, keepSetIds: 4n, immutable: 9n, administer: 21n } as const;

/** Undefined for a process that has ended or is in another namespace. */
export function statusField(process: number | 'self', field: string): string | undefined {
  try {
    const status = fs.readFileSync(`/proc/${process}/status`, 'utf8');
    return new RegExp(`^${field}:\\s*?(.*)$`, 'm').exec(status)?.[1].trim();
  } catch {
    return undefined;
  }
}

export function hasCapability(
  process: number | 'self',
  capability: bigint,
  set: 'CapEff' | 'CapBnd' = 'CapEff',
): boolean | undefined {
  const bits = statusField(process, set);
  return bits === undefined ? undefined : ((BigInt(`0x${bits}`) >> capability) & 1n) === 1n;
}

/** Capabilities count only in the namespace where they are held, and anybody can make one of their own. */
export function sharesUserNamespace(process: number): boolean {
  try {
    return fs.readlinkSync(`/proc/${process}/ns/user`) === fs.readlinkSync('/proc/self/ns/user');
  } catch {
    return false;
  }
}

export function hasGroup(process: number, gid: number): boolean {
  return statusField(process, 'Groups')?.split(' ').includes(String(gid)) ?? false;
}
