/**
 * Directories that only one user can reach. Some candidates lie where anybody may create a name, so
 * one counts only if it is a real directory, that user's own, and closed to everyone else.
 */
import fs from 'node:fs';
import { InodefsError } from '../errors.js';
import { namespaceIds } from './user-namespace.js';

/**
 * Where a user's drivers listen, best first. No variable decides it: fstab and sudo keep none. Everybody
 * is root in a user namespace of their own, so the id outside counts, and below another the namespace itself.
 */
export function runtimeDirectories(uid: number): string[] {
  const ids = namespaceIds('uid');
  const outside = ids.outside(uid) ?? uid;
  const usual = [outside === 0 ? '/run/inodefs' : `/run/user/${outside}/inodefs`, `/tmp/inodefs-${outside}`];
  return ids.all ? usual : [...usual, `/tmp/inodefs-${outside}-${fs.statSync('/proc/self/ns/user').ino}`];
}

export function isPrivate(directory: string, uid: number): boolean {
  try {
    const status = fs.lstatSync(directory);
    return status.isDirectory() && status.uid === uid && (status.mode & 0o077) === 0;
  } catch {
    return false;
  }
}

/** The first of `candidates` that this user has, or can make, and can write in. */
export function makePrivateDirectory(candidates: readonly string[]): string {
  for (const directory of candidates) {
    try {
      fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
      fs.accessSync(directory, fs.constants.W_OK);
    } catch {
      continue;
    }
    if (isPrivate(directory, process.geteuid!())) return directory;
  }
  throw new InodefsError('EACCES', `none of ${candidates.join(', ')} is a directory of yours with mode 700`);
}
