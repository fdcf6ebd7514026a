/**
 * One writer, or any number of readers. Locks belong to the descriptor, so they end with the process
 * however that ends. Two kinds work together: flock covers the whole image, and a byte-range lock
 * lets each partition have a writer of its own. Without koffi, util-linux's flock program takes the
 * first kind on our descriptor, and whoever opens a partition keeps everyone else off the image.
 * With neither, claims in files stand in for flock. Every holder looks for those, whatever its own kind.
 */
import type * as ChildProcess from 'node:child_process';
import { createRequire } from 'node:module';
import { InodefsError } from '../../errors.js';
import { Claims } from './claims.js';
import { hasDepartingDriver, mountsOfImage } from './departing-driver.js';
import { isListedAsHeld, isOpenInQemu, lockRange, type Outcome, outcomeOf } from '../range-lock.js';
import { systemCall } from '../../host/system-calls.js';
import type { Window } from '../window-device.js';

const FLOCK = { shared: 1, exclusive: 2, nonBlocking: 4 };
const PROGRAM_BUSY_STATUS = 1;
const RETRY_MILLISECONDS = 25;
/** How long a driver may take to flush after it has been unmounted. */
const DRIVER_PATIENCE = 30_000;

/** Of two who claim at once, both may give way. They try again after pauses of their own. */
const CLAIM_TRIES = 4;

const sleep = (milliseconds: number): unknown =>
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

/**
 * Locks `window`, or else the whole image, waiting `patience` milliseconds, or longer for a departing driver.
 * Where claims are the lock, it returns them, and the caller must release them.
 */
export function lockImage(
  descriptor: number,
  path: string,
  { readOnly, window, patience }: { readOnly: boolean; window?: Window; patience: number },
): Claims | undefined {
  let outcome = tryLock(descriptor, readOnly, window);
  for (let waited = 0; outcome === 'busy'; waited += RETRY_MILLISECONDS) {
    if (waited >= patience && (waited >= DRIVER_PATIENCE || !hasDepartingDriver(descriptor, waited))) {
      outcome = tryLock(descriptor, readOnly, window); // A driver may have ended since the last try.
      break;
    }
    sleep(RETRY_MILLISECONDS);
    outcome = tryLock(descriptor, readOnly, window);
  }
  if (outcome === 'busy') {
    const places = mountsOfImage(descriptor).map(({ directory }) => directory);
    const hint =
      places.length > 0 ? `${path} is mounted on ${places.join(' and ')}` : 'unmount or close it first';
    throw new InodefsError('EBUSY', `${window?.name ?? path} is in use by another program; ${hint}`);
  }
  // Only now that our own claims are in place: of two who come at once, one then sees the other.
  if (!readOnly && isOpenInQemu(descriptor)) {
    throw new InodefsError('EBUSY', `${path} is in use by another program, such as QEMU; close it first`);
  }
  const claims = new Claims(descriptor, path, readOnly);
  if (outcome === 'unavailable') return lockByClaims(claims, descriptor, path, readOnly);
  const rival = claims.rival();
  if (rival) throw claimedError(path, rival);
  return undefined;
}

function lockByClaims(claims: Claims, descriptor: number, path: string, readOnly: boolean): Claims {
  for (let tries = 1; ; tries++) {
    const isStaked = claims.stake();
    const rival = claims.rival();
    if (!rival && !isListedAsHeld(descriptor, readOnly)) {
      if (isStaked || readOnly) return claims;
      claims.release();
      throw new InodefsError(
        'ENOTSUP',
        `cannot lock ${path} for writing: no file can be made beside it or among the temporary files`,
      );
    }
    claims.release();
    if (tries === CLAIM_TRIES) throw claimedError(path, rival);
    sleep(Math.random() * RETRY_MILLISECONDS);
  }
}

function claimedError(path: string, rival?: { pid: string; path: string }): InodefsError {
  const holder = rival ? ` (process ${rival.pid}, by ${rival.path})` : '';
  return new InodefsError(
    'EBUSY',
    `${path} is in use by another program${holder}; unmount or close it first`,
  );
}

function tryLock(descriptor: number, readOnly: boolean, window: Window | undefined): Outcome {
  const range = lockRange(descriptor, readOnly, window);
  if (range === 'busy') return range;
  return lockFile(descriptor, window ? range === 'granted' : readOnly);
}

function lockFile(descriptor: number, shared: boolean): Outcome {
  const flock = systemCall('flock');
  if (flock)
    return outcomeOf(flock(descriptor, (shared ? FLOCK.shared : FLOCK.exclusive) | FLOCK.nonBlocking));
  // The child inherits the open file as its descriptor 3, and the lock outlives it.
  const { spawnSync } = createRequire(import.meta.url)('node:child_process') as typeof ChildProcess;
  const { status } = spawnSync('flock', [shared ? '-s' : '-x', '-n', '3'], {
    stdio: ['ignore', 'ignore', 'ignore', descriptor],
  });
  if (status === 0) return 'granted';
  return status === PROGRAM_BUSY_STATUS ? 'busy' : 'unavailable';
}
