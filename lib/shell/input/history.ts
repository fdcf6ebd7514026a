/** The lines typed in earlier sessions. They are a convenience, so a failure to keep them is no failure. */
import fs from 'node:fs';
import path from 'node:path';
import { stateDirectory } from './state-directory.js';

export const HISTORY_SIZE = 1000;

function historyFile(): string {
  const directory = stateDirectory();
  if (!directory) throw new Error('there is nowhere to keep the history');
  return path.join(directory, 'history');
}

/** Newest first. The file is cut to size here, so that each session need only append to it. */
export function readHistory(): string[] {
  try {
    const lines = fs.readFileSync(historyFile(), 'utf8').split('\n').filter(Boolean);
    const kept = lines.slice(-HISTORY_SIZE);
    if (lines.length > 2 * HISTORY_SIZE) fs.writeFileSync(historyFile(), `${kept.join('\n')}\n`);
    return kept.reverse();
  } catch {
    return [];
  }
}

export function appendHistory(line: string): void {
  try {
    fs.mkdirSync(path.dirname(historyFile()), { recursive: true, mode: 0o700 });
    fs.appendFileSync(historyFile(), `${line}\n`, { mode: 0o600 });
  } catch {
    // The home directory may be missing or read-only.
  }
}
