/** The log that all of a user's background mounts share. */
import fs from 'node:fs';
import path from 'node:path';
import { makePrivateDirectory, runtimeDirectories } from '../host/private-directory.js';
import { stateDirectory } from '../shell/input/state-directory.js';

const ROTATION_BYTES = 2 ** 20;

/** Makes the log's directory if need be. */
export function logPath(): string {
  const state = stateDirectory();
  const folder = makePrivateDirectory([...(state ? [state] : []), ...runtimeDirectories(process.geteuid!())]);
  return path.join(folder, 'mounts.log');
}

/** Returns a descriptor to append to. */
export function openLog(): number {
  const file = logPath();
  const size = fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  if (size > ROTATION_BYTES) fs.renameSync(file, `${file}.old`);
  return fs.openSync(file, 'a', 0o600);
}
