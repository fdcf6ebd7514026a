/**
 * The driver of a background mount. Node is slow to start, so that process is launched before the
 * command line is loaded, let alone parsed. A wrong guess costs time and nothing else.
 */
import fs from 'node:fs';
import { launchDriver, type LaunchedDriver } from '../mount/driver/launch.js';
import { warn } from '../terminal/messages.js';
import { openLog } from './mount-log.js';

let offered: LaunchedDriver | undefined;

/** A mount is worth more than its log. */
function openLogOrNothing(): number {
  try {
    return openLog();
  } catch (error) {
    warn(`this mount keeps no log: ${(error as Error).message}`);
    return fs.openSync('/dev/null', 'w');
  }
}

export function launchIfLikely(argv: string[]): LaunchedDriver | undefined {
  return argv.some((word) => /^(-f|--foreground|-h|--help)$/.test(word)) ? undefined : backgroundDriver();
}

export function offerDriver(driver: LaunchedDriver): void {
  offered = driver;
}

export function backgroundDriver(descriptors: readonly number[] = []): LaunchedDriver {
  return offered && descriptors.length === 0 ? offered : launchDriver(openLogOrNothing(), descriptors);
}
