/** Settings of the process and of the mount that only make a driver faster. None of them can fail it. */
import fs from 'node:fs';
import os from 'node:os';
import { setFlagsFromString } from 'node:v8';
import type { MountEntry } from '../../host/mount-table.js';

const READ_AHEAD_KIB = 1024;

/** Call it once the driver's modules are loaded, and while the only other threads are Node's own. */
export function tuneProcess(): void {
  // Left alone, V8 lets what the cache has evicted pile up for long before it collects it.
  // No flag of the optimiser may be set here: a change under a running compilation can abort the process.
  setFlagsFromString('--heap-growing-percent=25');
  if (os.availableParallelism() > 1) lowerCompilerPriority();
}

/** V8 compiles all through a short mount, on the core that the caller needs. Any lower, it could starve. */
function lowerCompilerPriority(): void {
  try {
    if (fs.readlinkSync('/proc/self') !== `${process.pid}`) return; // Its numbers would name other processes.
    const others = fs
      .readdirSync('/proc/self/task')
      .map(Number)
      .filter((thread) => thread !== process.pid);
    for (const thread of others) os.setPriority(thread, os.constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // A thread has just ended.
  }
}

/** The kernel reads only 128 KiB ahead on a FUSE mount. Root may change that, once the mount has answered. */
export function widenReadAhead({ device }: MountEntry): void {
  try {
    fs.writeFileSync(`/sys/class/bdi/${device}/read_ahead_kb`, `${READ_AHEAD_KIB}`, { flag: 'r+' });
  } catch {
    // This is not root.
  }
}
