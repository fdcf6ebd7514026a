/** `--grow[=MAX]`. Parsed, it is `VolumeOptions.grow`. */
import { Option } from 'commander';
import { sizeArgument } from './arguments.js';

export function growOption(): Option {
  return new Option('--grow [max]', 'extend the volume when it is full, up to max if given (--grow=20G)')
    .preset(String(Number.MAX_SAFE_INTEGER))
    .argParser(sizeArgument);
}
