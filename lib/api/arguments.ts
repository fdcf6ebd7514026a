/** Callers may be plain JavaScript, so every argument is checked here, before anything changes. */
import { constants } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { type Timestamp, NO_ID } from '../layout/inodes/inode.js';
import { outOfRange, wrongType, wrongValue } from './errors.js';

export type Options = Readonly<Record<string, unknown>>;
export type Encoding = BufferEncoding | 'buffer';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;
/** Windows has neither flag, so there 's' gets a bit of its own. */
export const SYNC_FLAGS = constants.O_SYNC | constants.O_DSYNC || 2 ** 20;
const FLAG_WORDS = /^(?:(?:r|rs|sr|w|wx|xw|a|ax|xa|as|sa)\+?)$/;
const FLAG_LETTERS: Record<string, number> = {
  w: O_CREAT | O_TRUNC,
  a: O_CREAT | O_APPEND,
  x: O_EXCL,
  s: SYNC_FLAGS,
};

/** A copy, so that the caller may reuse its buffer while the call waits for its turn. */
export function pathArgument(value: unknown, name = 'path'): Buffer {
  const given = value instanceof URL ? fileURLToPath(value) : value;
  if (typeof given !== 'string' && !types.isUint8Array(given)) {
    throw wrongType(name, 'a string, a Buffer or a URL', value);
  }
  const path = Buffer.from(given);
  if (path.includes(0)) throw wrongValue(name, 'without null bytes', value);
  return path;
}

export function integerArgument(
  value: unknown,
  name: string,
  least = 0,
  most = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (!Number.isInteger(value) || value < least || value > most) {
    throw outOfRange(name, `an integer from ${least} to ${most}`, value);
  }
  return value;
}

export function booleanArgument(value: unknown, name: string): boolean {
  if (value !== undefined && typeof value !== 'boolean') throw wrongType(name, 'a boolean', value);
  return value === true;
}

/** Undefined stands for the handle's own position. */
export function positionArgument(value: unknown): number | undefined {
  const position = integerArgument(typeof value === 'bigint' ? Number(value) : (value ?? -1), 'position', -1);
  return position < 0 ? undefined : position;
}

/** The permission bits, from a number or octal digits. */
export function modeArgument(value: unknown): number {
  if (typeof value !== 'string') return integerArgument(value, 'mode', 0, 2 ** 32 - 1) & 0o7777;
  if (!/^[0-7]+$/.test(value)) throw wrongValue('mode', 'an integer or an octal string', value);
  return modeArgument(parseInt(value, 8));
}

/** Undefined, from -1, leaves an ID as it is. */
export function idArguments(uid: unknown, gid: unknown): { uid?: number; gid?: number } {
  const ids = [integerArgument(uid, 'uid', -1, NO_ID), integerArgument(gid, 'gid', -1, NO_ID)];
  const [user, group] = ids.map((id) => (id === -1 || id === NO_ID ? undefined : id));
  return { uid: user, gid: group };
}

export function timeArguments(atime: unknown, mtime: unknown): { atime: Timestamp; mtime: Timestamp } {
  return { atime: timeArgument(atime, 'atime'), mtime: timeArgument(mtime, 'mtime') };
}

/** From a Date or from seconds. A double holds today's times to the microsecond, and no finer. */
function timeArgument(value: unknown, name: string): Timestamp {
  const time = types.isDate(value)
    ? value.getTime() / 1000
    : typeof value === 'string'
      ? Number(value)
      : value;
  if (typeof time !== 'number' || !Number.isFinite(time)) throw wrongType(name, 'a Date or seconds', value);
  const seconds = Math.floor(time);
  return { seconds, nanoseconds: Math.min(Math.round((time - seconds) * 1e6), 999_999) * 1000 };
}

export function flagsArgument(value: unknown): number {
  if (typeof value === 'number') return integerArgument(value, 'flags', 0, 2 ** 31 - 1);
  if (typeof value !== 'string' || !FLAG_WORDS.test(value)) {
    throw wrongValue('flags', "a number, or letters such as 'r+' or 'wx'", value);
  }
  const access = value.includes('+') ? O_RDWR : value.includes('r') ? O_RDONLY : O_WRONLY;
  return [...value].reduce((flags, letter) => flags | (FLAG_LETTERS[letter] ?? 0), access);
}

/** A string in place of the options is the encoding. */
export function optionsArgument(value: unknown): Options {
  if (typeof value === 'string') return { encoding: value };
  if (value !== undefined && typeof value !== 'object') throw wrongType('options', 'an object', value);
  return (value ?? {}) as Options;
}

export function encodingArgument(value: unknown, fallback: Encoding): Encoding {
  if (!value) return fallback;
  if (value === 'buffer' || (typeof value === 'string' && Buffer.isEncoding(value))) return value;
  throw wrongValue('encoding', 'a known encoding', value);
}

/** For a call whose only option is the encoding of the name that it returns. */
export const encodingOption = (options: unknown): Encoding =>
  encodingArgument(optionsArgument(options).encoding, 'utf8');

export const decode = (bytes: Buffer, encoding: Encoding): Buffer | string =>
  encoding === 'buffer' ? bytes : bytes.toString(encoding);

export function signalArgument(value: unknown): AbortSignal | undefined {
  if (value === undefined || (typeof value === 'object' && value && 'aborted' in value)) {
    return value as AbortSignal | undefined;
  }
  throw wrongType('signal', 'an AbortSignal', value);
}

/** Shares the caller's memory. */
export function viewArgument(value: unknown, name: string): Buffer {
  if (!ArrayBuffer.isView(value)) throw wrongType(name, 'a Buffer, a TypedArray or a DataView', value);
  return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

export function dataArgument(value: unknown, encoding: Encoding): Buffer {
  if (ArrayBuffer.isView(value)) return viewArgument(value, 'data');
  if (typeof value !== 'string')
    throw wrongType('data', 'a string, a Buffer, a TypedArray or a DataView', value);
  return Buffer.from(value, encoding === 'buffer' ? 'utf8' : encoding);
}
