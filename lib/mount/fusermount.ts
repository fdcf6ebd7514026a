/** FUSE's setuid helper, which mounts and unmounts for those who may not. No shell sees the path. */
import { execFile, spawnSync } from 'node:child_process';
import { getSystemErrorMap, promisify } from 'node:util';
import { ERRNO, hasCode, InodefsError } from '../errors.js';
import { systemCall } from '../host/system-calls.js';
import { findHelper, mountRefusal } from './requirements.js';

const UNMOUNT_FLAG = { lazy: 2, noFollow: 8 };

/** The helper sends the mounted descriptor over `socket`. Throws with its own reason if it refuses. */
export function mountThroughHelper(directory: string, options: string, socket: number | 'pipe'): void {
  const helper = findHelper();
  if (!helper) throw mountRefusal(directory);
  const { status, stderr, error } = spawnSync(helper, ['-o', options, '--', directory], {
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C', _FUSE_COMMFD: '3' },
    stdio: ['ignore', 'ignore', 'pipe', socket],
  });
  if (status !== 0) throw mountRefusal(directory, error?.message ?? oneLine(stderr));
}

/** With `lazy`, a busy mount leaves the directory now and ends when its last user lets go. */
export async function unmountDirectory(directory: string, { lazy = false } = {}): Promise<void> {
  const flags = UNMOUNT_FLAG.noFollow | (lazy ? UNMOUNT_FLAG.lazy : 0);
  // The call may wait for this thread's replies.
  const errno = -((await systemCall('unmount')?.onAnotherThread(directory, flags)) ?? -ERRNO.EPERM);
  if (errno === 0) return;
  if (errno !== ERRNO.EPERM && errno !== ERRNO.EACCES)
    throw explain(directory, getSystemErrorMap().get(-errno)?.[1] ?? `errno ${errno}`);
  const helper = findHelper();
  // Without koffi and the helper, root still has util-linux.
  const words = helper ? [lazy ? '-uz' : '-u'] : ['-ic', ...(lazy ? ['-l'] : [])];
  const env = { ...process.env, LC_ALL: 'C' };
  try {
    await promisify(execFile)(helper ?? 'umount', [...words, '--', directory], { cwd: '/', env });
  } catch (error) {
    const { stderr = '', message } = error as Error & { stderr?: string };
    const reason = hasCode(error, 'ENOENT') ? 'fusermount3 is missing; install fuse3' : oneLine(stderr);
    throw explain(directory, reason || message);
  }
}

const oneLine = (text: string): string => text.trim().split('\n').join('; ');

function explain(directory: string, reason: string): InodefsError {
  return /busy( or locked|\.)?$/.test(reason)
    ? new InodefsError('EBUSY', `${directory} is busy: close its files, leave its directories and try again`)
    : new InodefsError('EINVAL', `cannot unmount ${directory}: ${reason}`);
}
