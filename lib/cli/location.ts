/** The options that say where in an image the filesystem is. Parsed, they form an `ImageLocation`. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { countArgument, sizeArgument } from './arguments.js';

/** On its own, for a command whose `-o` takes more than an offset. */
export function partitionOption(): Option {
  return new Option('--partition <number>', 'partition of a whole-disk image').argParser(countArgument);
}

export function addLocationOptions(command: Command): Command {
  return command
    .addOption(partitionOption())
    .option('-o, --offset <offset=BYTES>', 'where in the image the filesystem starts', offsetArgument);
}

function offsetArgument(text: string): number {
  const bytes = text.replace(/^offset=/, '');
  if (!/^\d/.test(bytes)) throw new InvalidArgumentError('Expected offset=BYTES.');
  return sizeArgument(bytes);
}
