/** The kernel tells a FUSE driver nothing of a remount. The driver sees it in the table of mounts. */
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { MOUNT_TABLE } from '../host/mount-table.js';
import { InodefsError } from '../errors.js';
import { reachDriver } from './control.js';
import { systemCall } from '../host/system-calls.js';
import { demandMount } from './mount-point.js';
import { POLL, Waiter } from '../host/waiter.js';

/** What a remount can change. mount(8) passes the options that the mount already has along with these. */
const CHANGEABLE = /^(ro|rw|a?sync|(no)?(suid|dev|exec|atime)|relatime)$/;

/** Calls `onChange` after each change to the table, where koffi is there. Returns a function that ends this. */
export function watchMountTable(onChange: () => void): () => void {
  if (!systemCall('poll')) return () => undefined;
  const changes = new Waiter(fs.openSync(MOUNT_TABLE, 'r'), POLL.changed);
  let watching = true;
  const watch = async (): Promise<void> => {
    for (; watching; await changes.wait()) onChange();
  };
  void watch();
  return () => {
    watching = false;
    changes.cancel();
  };
}

/** Resolves once the driver has followed: a volume that is now read-only is committed and clean. */
export async function remount(directory: string, words: readonly string[]): Promise<void> {
  const mount = demandMount(directory);
  const status = async () => {
    const driver = await reachDriver(mount);
    if (!driver) throw new InodefsError('EIO', `the driver of ${directory} has died`);
    driver.close();
    return driver.status;
  };
  if (words.findLast((word) => word === 'ro' || word === 'rw') === 'rw' && !(await status()).mayWrite) {
    throw new InodefsError('EROFS', `${mount.source} is not open for writing; unmount it and mount it again`);
  }
  const options = ['remount', ...words.filter((word) => CHANGEABLE.test(word))].join(',');
  await promisify(execFile)('mount', ['-ic', '-o', options, '--', mount.directory], { cwd: '/' }).catch(
    ({ stderr, message }: Error & { stderr?: string }) => {
      throw new InodefsError('EPERM', `cannot remount ${directory}: ${(stderr || message).split('\n')[0]}`);
    },
  );
  const { failure } = await status();
  if (failure) throw new InodefsError('EIO', `${mount.source} has failed: ${failure}`);
}
