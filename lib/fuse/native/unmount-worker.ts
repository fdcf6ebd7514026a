/**
 * fuse-native misses an outside unmount, but inotify announces one. Setting the watch is a
 * synchronous call into the mount, hence this thread. It posts once it watches, and ends with the mount.
 */
import fs from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { mountOn, placesOf } from '../../host/mount-table.js';

const POLL_MILLISECONDS = 250;

const directory = workerData as string;
const mount = mountOn(directory);

function exitIfUnmounted(): void {
  if (!mount || placesOf(mount).length === 0) process.exit();
}

try {
  // An event on the watched directory itself carries the last part of the path, which no entry can share.
  fs.watch(`${directory}/.`, (_event, name) => name === '.' && exitIfUnmounted());
} catch {
  setInterval(exitIfUnmounted, POLL_MILLISECONDS); // The user has no watch left, or may not read the root.
}
parentPort!.postMessage('watching');
exitIfUnmounted();
