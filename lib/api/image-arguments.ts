/**
 * The arguments that `format`, `openImage` and `mount` share. An unknown option is refused:
 * a misspelt `readOnly` must not open an image for writing.
 */
import { fileURLToPath } from 'node:url';
import type { ImageLocation } from '../image/image.js';
import { NO_ID } from '../layout/inodes/inode.js';
import { parseSize } from '../size.js';
import {
  booleanArgument,
  integerArgument,
  optionsArgument,
  type Options,
  signalArgument,
} from './arguments.js';
import { throwIfAborted, wrongType, wrongValue } from './errors.js';
import type { Owner, Progress } from './types.js';

const COMMON = ['partition', 'offset', 'allowLinkedFiles', 'onWarning'];

export interface ImageArguments {
  readonly options: Options;
  readonly location: ImageLocation;
  readonly warn: (message: string) => void;
}

/** `names` are the options that this call takes besides the common ones. */
export function imageArguments(given: unknown, names: readonly string[]): ImageArguments {
  if (typeof given === 'string') throw wrongType('options', 'an object', given);
  const options = optionsArgument(given);
  const known = [...names, ...COMMON];
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw wrongValue('options', `among ${known.join(', ')}`, unknown);
  const { onWarning = (message: string) => process.emitWarning(message, 'InodefsWarning') } = options;
  if (typeof onWarning !== 'function') throw wrongType('onWarning', 'a function', onWarning);
  return {
    options,
    location: {
      partition: optional(options, 'partition', (value, name) => integerArgument(value, name, 1)),
      offset: optional(options, 'offset', sizeArgument),
      allowLinkedFiles: optional(options, 'allowLinkedFiles', booleanArgument),
    },
    // Deferred, so that the caller's code never runs in the middle of a transaction.
    warn: (message) => queueMicrotask(() => (onWarning as ImageArguments['warn'])(message)),
  };
}

export const WATCH_NAMES = ['signal', 'onProgress'];

export interface Watch {
  readonly signal: AbortSignal | undefined;
  readonly progress: (done: number, total: number) => void;
}

/** For long work. Throws if the signal has been aborted already. */
export function watchArguments({ signal: given, onProgress = () => {} }: Options): Watch {
  if (typeof onProgress !== 'function') throw wrongType('onProgress', 'a function', onProgress);
  const signal = signalArgument(given);
  throwIfAborted(signal);
  return {
    signal,
    progress: (done, total) => void (onProgress as (progress: Progress) => void)({ done, total }),
  };
}

export function optional<T>(
  options: Options,
  name: string,
  check: (value: unknown, name: string) => T,
): T | undefined {
  return options[name] === undefined ? undefined : check(options[name], name);
}

export function textArgument(value: unknown, name: string): string {
  if (typeof value !== 'string') throw wrongType(name, 'a string', value);
  if (value.includes('\0')) throw wrongValue(name, 'without null bytes', value);
  return value;
}

export function textsArgument(value: unknown, name: string): string[] {
  if (!Array.isArray(value)) throw wrongType(name, 'an array of strings', value);
  return Array.from(value, (text) => textArgument(text, name));
}

export function numberArgument(value: unknown, name: string): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  return value;
}

export const hostPathArgument = (value: unknown, name: string): string =>
  textArgument(value instanceof URL ? fileURLToPath(value) : value, name);

export const sizeArgument = (value: unknown, name: string): number =>
  typeof value === 'string' ? parseSize(value) : integerArgument(value, name);

/** The most bytes that a volume may reach; undefined if it may not grow. */
export function growArgument(value: unknown, name: string): number | undefined {
  if (typeof value === 'boolean') return value ? Number.MAX_SAFE_INTEGER : undefined;
  return sizeArgument(value, name);
}

export function ownerArgument(value: unknown, name: string): Owner {
  if (typeof value !== 'object' || !value) throw wrongType(name, 'an object with a uid and a gid', value);
  const id = (key: string): number =>
    integerArgument((value as Options)[key], `${name}.${key}`, 0, NO_ID - 1);
  return { uid: id('uid'), gid: id('gid') };
}
