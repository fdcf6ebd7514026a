/** Failures in the shape that `node:fs` gives them, so that code written for it handles ours too. */
import { getSystemErrorMap, inspect } from 'node:util';
import { ERRNO, InodefsError, type ErrorCode } from '../errors.js';

/** What was being done, for the error's `syscall`, `path` and `dest`. */
export interface Call {
  readonly syscall: string;
  readonly path?: Buffer;
  readonly dest?: Buffer;
}

const DESCRIPTIONS = new Map(getSystemErrorMap().values());
/** With these, our own message says more than the code's usual description. */
const EXPLAINED: readonly ErrorCode[] = ['EIO', 'EBADF', 'EROFS', 'ENOSPC', 'ENOTSUP', 'ENXIO', 'EFBIG'];

export function systemError(error: unknown, { syscall, path, dest }: Call): unknown {
  if (!(error instanceof InodefsError)) return error;
  const { code } = error;
  const description = (!EXPLAINED.includes(code) && DESCRIPTIONS.get(code)) || error.message;
  const paths = { ...(path && { path: path.toString() }), ...(dest && { dest: dest.toString() }) };
  const quoted = Object.values(paths).map((text) => ` '${text}'`);
  const result = new Error(`${code}: ${description}, ${syscall}${quoted.join(' ->')}`, { cause: error });
  return Object.assign(result, { errno: -ERRNO[code], code, syscall, ...paths });
}

/** For the work on whole images, whose advice is worded for the command line. */
export async function withImageErrors<T>(work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw imageError(error);
  }
}

export function imageError(error: unknown): unknown {
  if (!(error instanceof InodefsError)) return error;
  const message = error.message
    .replace(/(?<= )--(force|disk|partition)(?: N)?(?= |:)/g, 'the "$1" option')
    .replace(' --allow-linked-files ', ' the "allowLinkedFiles" option ');
  return Object.assign(new Error(message, { cause: error }), {
    errno: -ERRNO[error.code],
    code: error.code,
  });
}

export const withCode = (error: Error, code: string): Error => Object.assign(error, { code });

const complaint = (name: string, expected: string, value: unknown): string =>
  `"${name}" must be ${expected}. Received ${inspect(value, { depth: 0, maxStringLength: 80, maxArrayLength: 8 })}`;

export const wrongType = (name: string, expected: string, value: unknown): Error =>
  withCode(new TypeError(complaint(name, expected, value)), 'ERR_INVALID_ARG_TYPE');

export const wrongValue = (name: string, expected: string, value: unknown): Error =>
  withCode(new TypeError(complaint(name, expected, value)), 'ERR_INVALID_ARG_VALUE');

export const outOfRange = (name: string, expected: string, value: unknown): Error =>
  withCode(new RangeError(complaint(name, expected, value)), 'ERR_OUT_OF_RANGE');

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  const error = new Error('The operation was aborted', { cause: signal.reason });
  throw Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' });
}
