/** What the parts of a mount tell each other. All of it is plain data, to cross processes. */
import { ERRNO, type ErrorCode, InodefsError } from '../errors.js';
import type { MountOptions } from './options.js';

export const TRANSPORTS = ['kernel', 'fuse-native'] as const;
export type TransportName = (typeof TRANSPORTS)[number];

export type Warn = (message: string) => void;

export interface MountRequest {
  readonly image: string;
  readonly directory: string;
  readonly options: MountOptions;
  /** Left out: `kernel`, or `fuse-native` with a notice where that cannot load. */
  readonly transport?: TransportName;
  /** Milliseconds that a change may wait in the cache. */
  readonly writebackInterval?: number;
  readonly cacheEntries?: number;
  readonly cacheBytes?: number;
  /** The size in bytes to which the volume may grow when it fills. */
  readonly grow?: number;
  /** An absolute path, which is made before the image is opened and removed once it is free. */
  readonly lockFile?: string;
  /** Shows the mount points of a chroot even where the image lacks them. */
  readonly placeholders?: boolean;
}

export interface VolumeStatus {
  readonly readOnly: boolean;
  /** Whether the image is open for writing, even if the mount has been made read-only since. */
  readonly mayWrite: boolean;
  readonly cacheHits: number;
  readonly cacheMisses: number;
  /** Changed metadata that is not yet in its place on the image. */
  readonly dirtyBytes: number;
  /** In ISO 8601; null before the first. */
  readonly lastCommit: string | null;
  /** The corruption or device failure that ended writing. */
  readonly failure: string | null;
}

export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

export function toFailure(error: unknown): Failure {
  if (error instanceof InodefsError) return { code: error.code, message: error.message };
  const { code = '', syscall, message, stack } = error as NodeJS.ErrnoException;
  if (!syscall) return { code: 'EIO', message: `internal error: ${stack}` };
  return { code: code in ERRNO ? (code as ErrorCode) : 'EIO', message };
}

export function fromFailure({ code, message }: Failure): InodefsError {
  return new InodefsError(code, message);
}
