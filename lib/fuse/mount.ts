/**
 * Mounting an image: the checks that come before the image is opened, then the choice of transport.
 * A transport receives real, absolute paths.
 */
import { closeSync, openSync, realpathSync, statSync } from 'node:fs';
import { hasCode, InodefsError } from '../errors.js';
import { mountKernel } from './kernel-transport.js';
import type { MountOptions } from './mount-options.js';

export interface MountRequest {
  image: string;
  directory: string;
  options: MountOptions;
  /** Left out: `kernel`, or `fuse-native` with a notice where that cannot load. */
  transport?: 'kernel' | 'fuse-native';
  /** Milliseconds that a change may wait in the cache. */
  writebackInterval: number;
  cacheEntries?: number;
  cacheBytes?: number;
  warn: (message: string) => void;
}

export interface Mount {
  /** Ends the mount, even a busy one, and waits for `closed`. */
  unmount(): Promise<void>;
  /** Resolves once the image is flushed, clean and free, whoever unmounted it. */
  closed: Promise<void>;
}

const FUSE_DEVICE = '/dev/fuse';

/** Resolves when the directory is usable. */
export async function mountImage(given: MountRequest): Promise<Mount> {
  const image = realPath('image', given.image);
  const directory = realPath('mount point', given.directory);
  if (!statSync(directory).isDirectory()) {
    throw new InodefsError('ENOTDIR', `mount point ${given.directory} is not a directory`);
  }
  checkFuseAccess();

  const request = { ...given, image, directory };
  if (request.transport !== 'fuse-native') {
    try {
      return await mountKernel(request);
    } catch (error) {
      if (request.transport === 'kernel' || !hasCode(error, 'ENOSYS')) throw error;
      request.warn(`${(error as Error).message}; using the slower fuse-native transport`);
    }
  }
  const { mountNative } = await import('./native-transport.js');
  return mountNative(request);
}

function realPath(role: string, path: string): string {
  try {
    statSync(path);
    return realpathSync(path);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) throw new InodefsError('ENOENT', `${role} ${path} does not exist`);
    if (hasCode(error, 'ENOTCONN')) {
      throw new InodefsError(
        'EBUSY',
        `${role} ${path} is in a mount whose driver has died; unmount it first`,
      );
    }
    throw new InodefsError('EACCES', `cannot use ${role} ${path}: ${(error as Error).message}`);
  }
}

function checkFuseAccess(): void {
  try {
    closeSync(openSync(FUSE_DEVICE, 'r+'));
  } catch (error) {
    if (hasCode(error, 'EACCES') || hasCode(error, 'EPERM')) {
      throw new InodefsError(
        'EACCES',
        `no access to FUSE: this user may not open ${FUSE_DEVICE}, which normally has mode 666`,
      );
    }
    throw new InodefsError(
      'ENODEV',
      `no access to FUSE: ${FUSE_DEVICE} is missing; run "modprobe fuse", or give the container that device`,
    );
  }
}
