/** What mounting needs from the machine. Each check returns the lack and its cure, or undefined. */
import fs from 'node:fs';
import path from 'node:path';
import { hasCode, InodefsError } from '../errors.js';
import { CAPABILITY, hasCapability, statusField } from '../host/credentials.js';
import { namespaceIds } from '../host/user-namespace.js';
import { descriptorNamed } from './descriptors.js';
import type { MountOptions } from './options.js';

const HELPERS = ['fusermount3', 'fusermount'];
export const FUSE_DEVICE = '/dev/fuse';
const FUSE_CONFIGURATION = '/etc/fuse.conf';
const SET_USER_ID = 0o4000;

function readIfPresent(file: string): string {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

const mayAdminister = (set: 'CapEff' | 'CapBnd'): boolean =>
  hasCapability('self', CAPABILITY.administer, set) ?? false;

let helpers: string[] | undefined;

/** It is looked for once, before there is a mount that the search could lead into. */
export function findHelper(): string | undefined {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(path.delimiter);
  const candidates = HELPERS.flatMap((name) => folders.map((folder) => path.resolve(folder, name)));
  return (helpers ??= candidates.filter((file) => fs.existsSync(file)))[0];
}

export function deviceLack(): string | undefined {
  try {
    return void fs.closeSync(fs.openSync(FUSE_DEVICE, 'r+'));
  } catch (error) {
    if (hasCode(error, 'EACCES')) {
      return `this user may not open ${FUSE_DEVICE}; as root, run "chmod 666 ${FUSE_DEVICE}"`;
    }
    const state = hasCode(error, 'EPERM') ? 'is forbidden here' : 'is missing';
    return `${FUSE_DEVICE} ${state}; run "modprobe fuse", or start the container with "--device ${FUSE_DEVICE}"`;
  }
}

export function helperLack(): string | undefined {
  if (mayAdminister('CapEff')) return undefined;
  const helper = findHelper();
  if (!helper) return 'fusermount3 is missing; install the fuse3 package';
  if (fs.statSync(helper).mode & SET_USER_ID) return undefined;
  return `${helper} is not setuid; as root, run "chmod u+s ${helper}"`;
}

export function privilegeLack(): string | undefined {
  if (mayAdminister('CapEff')) return undefined;
  if (!mayAdminister('CapBnd')) {
    return 'nothing here may mount; start the container with "--cap-add SYS_ADMIN"';
  }
  if (statusField('self', 'NoNewPrivs') !== '1') return undefined;
  return 'no_new_privs keeps fusermount3 from working; lift it in the container or service';
}

export function sharingLack(): string | undefined {
  if (process.geteuid!() === 0 || mayAdminister('CapEff')) return undefined;
  if (/^\s*user_allow_other\s*(#|$)/m.test(readIfPresent(FUSE_CONFIGURATION))) {
    return undefined;
  }
  return `allow_other and allow_root need the line "user_allow_other" in ${FUSE_CONFIGURATION}`;
}

/** Refuses what is sure to fail, or to be quietly ignored. `directory` is a prepared mount point. */
export function assertMayMount(options: MountOptions, directory: string): void {
  // The kernel lets in only the users of the mount's own namespace.
  if (options.fakeroot && options.allow === 'other' && namespaceIds('uid').count > 1) {
    throw new InodefsError('EINVAL', 'fakeroot with allow_other would make every user root in the image');
  }
  if (descriptorNamed(directory) !== undefined) {
    if (!options.autoUnmount) return;
    throw new InodefsError(
      'EINVAL',
      `auto_unmount needs a directory: whoever mounted ${directory} unmounts it`,
    );
  }
  const device = deviceLack();
  if (device) throw new InodefsError('ENODEV', `no access to FUSE: ${device}`);
  const sharing = options.allow !== 'owner' && sharingLack();
  if (sharing) throw new InodefsError('EPERM', sharing);
  if ((options.suid || options.dev) && process.geteuid!() !== 0) {
    throw new InodefsError('EPERM', 'only root may mount with suid or dev');
  }
}

/** Adds the likeliest cure to the `reason` that the kernel or the helper gave. */
export function mountRefusal(directory: string, reason?: string): InodefsError {
  const causes = [reason, privilegeLack() ?? helperLack()].filter(Boolean).join('; ');
  const guess = 'you need write access to it, and AppArmor or SELinux must allow it';
  return new InodefsError('EPERM', `FUSE refused to mount on ${directory}: ${causes || guess}`);
}
