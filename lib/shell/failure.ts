/** The result word that each failure prints. Scripts compare these, so they never change. */
import { getSystemErrorMap } from 'node:util';
import { abridged } from '../terminal/messages.js';
import { hasCode, InodefsError, NotExtError } from '../errors.js';

const WORDS = {
  ENOENT: 'FILE NOT FOUND',
  EEXIST: 'EXIST',
  ENOTEMPTY: 'NOT EMPTY',
  EISDIR: 'IS A DIRECTORY',
  ENOTDIR: 'NOT A DIRECTORY',
  ENOSPC: 'NO SPACE',
  EDQUOT: 'NO SPACE',
  EACCES: 'PERMISSION DENIED',
  EPERM: 'PERMISSION DENIED',
  ENOKEY: 'PERMISSION DENIED',
  EROFS: 'READ ONLY',
  EFBIG: 'FILE TOO LARGE',
  ENAMETOOLONG: 'NAME TOO LONG',
  EMLINK: 'TOO MANY LINKS',
  ELOOP: 'LOOP',
  EBUSY: 'IN USE',
  EBADF: 'NOT OPEN',
  EINVAL: 'INVALID ARGUMENT',
  ENOTSUP: 'NOT SUPPORTED',
  EUCLEAN: 'DAMAGED',
  EIO: 'I/O ERROR',
} as const;

export type ResultWord =
  | (typeof WORDS)[keyof typeof WORDS]
  | 'PATH NOT FOUND'
  | 'CANNOT CREATE FILE'
  | 'NOT FORMATTED'
  | 'UNKNOWN COMMAND'
  | 'INTERRUPTED';

/** A failure whose word does not follow from an errno. */
export class Failure extends InodefsError {
  constructor(
    readonly word: ResultWord,
    message: string,
  ) {
    super('EINVAL', message);
  }
}

/** Throws again what is a bug. */
export function failureOf(error: unknown): Failure {
  if (error instanceof Failure) return error;
  if (error instanceof NotExtError) return new Failure('NOT FORMATTED', error.message);
  if (!(error instanceof InodefsError || (error instanceof Error && 'syscall' in error))) throw error;
  const { code = '', errno = 0, path, message } = error as NodeJS.ErrnoException;
  const reason = getSystemErrorMap().get(errno)?.[1];
  const word = code in WORDS ? WORDS[code as keyof typeof WORDS] : WORDS.EIO;
  return new Failure(word, reason ? `${abridged(path ?? 'the host')}: ${reason}` : message);
}

/** Runs a lookup. If the path leads nowhere, the failure has the given word. */
export function finding<T>(word: ResultWord, find: () => T): T {
  try {
    return find();
  } catch (error) {
    const missing = hasCode(error, 'ENOENT') || hasCode(error, 'ENOTDIR');
    throw missing ? new Failure(word, failureOf(error).message) : error;
  }
}
