/**
 * A qemu-nbd whose owner was killed holds the image's lock while it saves what it has. That holder
 * is worth waiting for. Two marks tell it: one on the descriptor that it shares, one on the owner's alone.
 */
import fs from 'node:fs';
import { isLocked, markByte } from '../range-lock.js';

const MARK = { served: 250, owned: 251 };
const RETRY_MILLISECONDS = 25;
const PATIENCE = 30_000;

/** Returns what takes the owner's mark away, once the server has ended. */
export function markAsServed(descriptor: number): () => void {
  const own = fs.openSync(`/proc/self/fd/${descriptor}`, 'r');
  markByte(own, MARK.owned);
  markByte(descriptor, MARK.served);
  return () => fs.closeSync(own);
}

export function awaitDepartingServer(descriptor: number): void {
  for (let waited = 0; waited < PATIENCE; waited += RETRY_MILLISECONDS) {
    if (!isLocked(descriptor, MARK.served) || isLocked(descriptor, MARK.owned)) return;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MILLISECONDS);
  }
}
