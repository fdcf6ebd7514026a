/** Parsers for argument values. They fail in commander's way, so that the message names the option. */
import { InvalidArgumentError } from 'commander';
import { InodefsError } from '../errors.js';
import { parseSize } from '../size.js';

/** Node's timers take a signed 32-bit count of milliseconds. */
const LONGEST_DURATION = 2 ** 31 - 1;

export const argumentBy =
  <T>(parse: (text: string) => T) =>
  (text: string): T => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof InodefsError ? new InvalidArgumentError(error.message) : error;
    }
  };

export const sizeArgument = argumentBy(parseSize);

export function percentArgument(text: string): number {
  if (/^\d+(\.\d+)?%?$/.test(text)) return parseFloat(text);
  throw new InvalidArgumentError('Expected a percentage, such as 5 or 0.5.');
}

/** For an option that may be given several times. */
export const collectArgument = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export function countArgument(text: string): number {
  const count = Number(text);
  if (!/^\d+$/.test(text) || count < 1 || !Number.isSafeInteger(count)) {
    throw new InvalidArgumentError('Expected a whole number above zero.');
  }
  return count;
}

/** Returns milliseconds. A bare number is seconds. */
export function durationArgument(text: string): number {
  const match = /^(\d+(?:\.\d+)?)(ms|s)?$/.exec(text);
  const milliseconds = match ? Math.round(Number(match[1]) * (match[2] === 'ms' ? 1 : 1000)) : 0;
  if (milliseconds < 1 || milliseconds > LONGEST_DURATION) {
    throw new InvalidArgumentError('Expected a duration from 1 ms to 24 days, such as 5s or 250ms.');
  }
  return milliseconds;
}
