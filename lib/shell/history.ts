/** The lines typed in earlier sessions. They are a convenience, so a failure to keep them is no failure. */
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

export const HISTORY_SIZE = 1000;

function historyFile(): string {
  return path.join(process.env.XDG_STATE_HOME || path.join(os.homedir(), '.local/state'), 'inodefs/history');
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
