/** Where a user's history and logs are kept. */
import fs from 'node:fs';
import path from 'node:path';

/** It may not exist yet. Undefined for a user without a home of their own. */
export function stateDirectory(): string | undefined {
  const { XDG_STATE_HOME = '', HOME = '' } = process.env;
  const state = path.isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : path.join(HOME, '.local/state');
  if (!path.isAbsolute(state)) return undefined;
  // sudo can keep the caller's variables, and root must leave nothing of its own in their home.
  let nearest = state;
  while (!fs.existsSync(nearest)) nearest = path.dirname(nearest);
  return fs.statSync(nearest).uid === process.geteuid?.() ? path.join(state, 'inodefs') : undefined;
}
