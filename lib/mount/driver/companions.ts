/** What options put beside a driver for as long as it runs. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { hostFailure } from '../../device/file-device.js';

type Dismiss = () => void;

/**
 * For `auto_unmount`. A shell waits on a pipe, which costs far less than a second Node. If the pipe closes
 * without a line, the driver has died, and the shell becomes the program that clears its mount.
 */
export async function postSweeper(directory: string): Promise<Dismiss> {
  const sweeper = [process.execPath, fileURLToPath(new URL('./sweeper-process.js', import.meta.url))];
  const shell = spawn('/bin/sh', ['-c', 'read -r line || exec "$@"', 'sh', ...sweeper, directory], {
    cwd: '/',
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  await once(shell, 'spawn');
  shell.unref();
  return () => void shell.stdin.on('error', () => undefined).end('\n');
}

/** For `lockfile=`. Scripts wait for the file to go, which it does once the image is flushed and free. */
export function holdLockFile(path: string): Dismiss {
  try {
    fs.writeFileSync(path, '', { flag: 'wx', mode: 0o400 });
  } catch (error) {
    throw hostFailure(`cannot make the lock file ${path}`, error);
  }
  return () => fs.rmSync(path, { force: true });
}
