/** Parsers for argument values. They fail in commander's way, so that the message names the option. */
import { InvalidArgumentError } from 'commander';
import { InodefsError } from '../errors.js';
import { parseSize } from '../tools/size.js';

export function sizeArgument(text: string): number {
  try {
    return parseSize(text);
  } catch (error) {
    throw error instanceof InodefsError ? new InvalidArgumentError(error.message) : error;
  }
}

export function countArgument(text: string): number {
  const count = Number(text);
  if (!/^\d+$/.test(text) || count < 1 || !Number.isSafeInteger(count)) {
    throw new InvalidArgumentError('Expected a whole number above zero.');
  }
  return count;
}
