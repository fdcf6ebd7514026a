/** The log that all of a user's background mounts share. */
import fs from 'node:fs';
import path from 'node:path';
import { makePrivateDirectory, runtimeDirectories } from '../fuse/private-directory.js';

const ROTATION_BYTES = 2 ** 20;

function stateDirectories(): string[] {
  const { XDG_STATE_HOME = '', HOME = '' } = process.env;
  const state = path.isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : path.join(HOME, '.local/state');
  // sudo can keep the caller's variables, and root must leave nothing of its own in their home.
  let nearest = state;
  while (!fs.existsSync(nearest)) nearest = path.dirname(nearest);
  const isOwn = path.isAbsolute(state) && fs.statSync(nearest).uid === process.geteuid!();
  return isOwn ? [path.join(state, 'inodefs')] : [];
}

/** Makes the log's directory if need be. */
export function logPath(): string {
  const folder = makePrivateDirectory([...stateDirectories(), ...runtimeDirectories(process.geteuid!())]);
  return path.join(folder, 'mounts.log');
}

/** Returns a descriptor to append to. */
export function openLog(): number {
  const file = logPath();
  const size = fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  if (size > ROTATION_BYTES) fs.renameSync(file, `${file}.old`);
  return fs.openSync(file, 'a', 0o600);
}
