/** The options that say where in an image the filesystem is. Parsed, they form an `ImageLocation`. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { countArgument, sizeArgument } from './arguments.js';

/** On its own, for a command whose `-o` takes more than an offset. */
export function partitionOption(): Option {
  return new Option('--partition <number>', 'partition of a whole-disk image').argParser(countArgument);
}

export function linkedFilesOption(): Option {
  return new Option('--allow-linked-files', 'let a virtual disk open the files that it names');
}

export function addLocationOptions(command: Command): Command {
  return command
    .addOption(partitionOption())
    .option('-o, --offset <offset=BYTES>', 'where in the image the filesystem starts', offsetArgument)
    .addOption(linkedFilesOption());
}

/** A command whose first argument is an image, with those options. */
export function imageCommand(program: Command, name: string, description: string): Command {
  const command = program.command(name).description(description);
  return addLocationOptions(command.argument('<image>', 'image file, block device or NBD address'));
}

function offsetArgument(text: string): number {
  const bytes = text.replace(/^offset=/, '');
  if (!/^\d/.test(bytes)) throw new InvalidArgumentError('Expected offset=BYTES.');
  return sizeArgument(bytes);
}
