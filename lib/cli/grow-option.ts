/** `--grow[=MAX]`. Parsed, it is `VolumeOptions.grow`. */
import { InvalidArgumentError, Option } from 'commander';
import { sizeArgument } from './arguments.js';

export function growOption(): Option {
  return new Option('--grow [max]', 'extend the volume when it is full, up to max if given (--grow=20G)')
    .preset(String(Number.MAX_SAFE_INTEGER))
    .argParser(limitArgument);
}

/** Commander takes the word after a bare `--grow` for its limit, even if that is the image. */
function limitArgument(text: string): number {
  if (/^\d/.test(text)) return sizeArgument(text);
  throw new InvalidArgumentError('Write a limit as --grow=20G, or put --grow after the image.');
}
