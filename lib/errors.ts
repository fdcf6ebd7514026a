/**
 * Every failure that is not a bug is an `InodefsError`: its message is fit to show to a user and
 * its code is an errno name. The subclasses say whose fault it was.
 */

/** Linux's errno numbers. Node's own table lacks EUCLEAN and ENOKEY. */
export const ERRNO = {
  EPERM: 1,
  ENOENT: 2,
  EIO: 5,
  ENXIO: 6,
  E2BIG: 7,
  EBADF: 9,
  EACCES: 13,
  EBUSY: 16,
  EEXIST: 17,
  EXDEV: 18,
  ENODEV: 19,
  ENOTDIR: 20,
  EISDIR: 21,
  EINVAL: 22,
  ENOTTY: 25,
  EFBIG: 27,
  ENOSPC: 28,
  EROFS: 30,
  EMLINK: 31,
  ERANGE: 34,
  ENAMETOOLONG: 36,
  ENOSYS: 38,
  ENOTEMPTY: 39,
  ELOOP: 40,
  ENODATA: 61,
  ENOTSUP: 95,
  ESTALE: 116,
  EUCLEAN: 117,
  ENOKEY: 126,
} as const;

export type ErrorCode = keyof typeof ERRNO;

/** Used directly for a request that cannot be met: a missing name, a full volume, a bad argument. */
export class InodefsError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The image file or block device failed. */
export class DeviceError extends InodefsError {
  constructor(message: string, options?: ErrorOptions) {
    super('EIO', message, options);
  }
}

/** The bytes on the disk contradict the format, or each other. */
export class CorruptionError extends InodefsError {
  constructor(message: string) {
    super('EUCLEAN', message);
  }
}

/** The image ends before what was asked for. The rest of it is none the worse, and no repair would help. */
export class TruncationError extends InodefsError {
  constructor(message: string) {
    super('EIO', message);
  }
}

/** Undefined, after a call of `lost`, if `read` needs what lies past the end of the image. */
export function unlessTruncated<T>(read: () => T, lost?: () => void): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof TruncationError)) throw error;
    lost?.();
    return undefined;
  }
}

/** The image holds nothing, or something other than an ext volume. */
export class NotExtError extends InodefsError {
  constructor(name: string, detail?: string) {
    super('EINVAL', `${name} is not an ext2, ext3 or ext4 image${detail ? `: ${detail}` : ''}`);
  }
}

/** The image is sound as far as we know, but uses something that we do not implement. */
export class UnsupportedError extends InodefsError {
  constructor(message: string) {
    super('ENOTSUP', message);
  }
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof Error && 'code' in error && error.code === code;
}
