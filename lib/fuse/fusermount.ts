/** Unmounting through FUSE's setuid helper, which needs no root. No shell sees the path. */
import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { hasCode, InodefsError } from '../errors.js';

export const HELPERS = ['fusermount3', 'fusermount'];

/** With `lazy`, a busy mount leaves the directory now and ends when its last user lets go. */
export async function unmountDirectory(directory: string, { lazy = false } = {}): Promise<void> {
  const helperArguments = [lazy ? '-uz' : '-u', '--', resolve(directory)];
  for (const helper of HELPERS) {
    try {
      await promisify(execFile)(helper, helperArguments, { cwd: '/', env: { ...process.env, LC_ALL: 'C' } });
      return;
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw explain(directory, error as Error & { stderr?: string });
    }
  }
  throw new InodefsError('ENOENT', `cannot unmount ${directory}: fusermount3 is missing; install fuse3`);
}

function explain(directory: string, error: Error & { stderr?: string }): InodefsError {
  const reason = error.stderr?.trim() || error.message;
  return reason.endsWith('resource busy')
    ? new InodefsError('EBUSY', `${directory} is busy: close its files, leave its directories and try again`)
    : new InodefsError('EINVAL', `cannot unmount ${directory}: ${reason}`);
}
