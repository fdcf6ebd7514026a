/** Makes commands of the shell run alone, as in `inodefs ls IMAGE`. */
import type { Command } from 'commander';
import type { Flags, ShellCommand } from '../shell/command.js';
import { Failure, failureOf } from '../shell/failure.js';
import { Session, type SessionOptions } from '../shell/session.js';
import { addLocationOptions } from './location.js';

/** Success prints no `OK`, and a failure's word goes to standard error, so that output is only data. */
async function runOnce(
  command: ShellCommand,
  [image, ...operands]: string[],
  options: SessionOptions & Flags,
) {
  const session = new Session(image, { ...options, readOnly: command.oneShot === 'read' });
  await session.during(async () => {
    try {
      void session.volume;
      await command.run(session, operands, options);
    } catch (error) {
      const { word, message } = failureOf(error);
      throw new Failure(word, `${word}: ${message}`);
    }
  });
}

export function defineOneShot(program: Command, command: ShellCommand): Command {
  const { name, flags = [], summary, example } = command;
  const definition = program
    .command(name)
    .description(summary)
    .argument('<image>', 'image file, block device or NBD address');
  for (const operand of command.operands) definition.argument(operand);
  for (const flag of flags) definition.option(`-${flag.letter}, --${flag.name}`, flag.summary);
  if (command.prints === 'report') definition.option('--json', 'print JSON');
  return addLocationOptions(definition)
    .addHelpText('after', `\nExamples:\n  inodefs ${name} disk.img ${example}`.trimEnd())
    .action(() => runOnce(command, definition.args, definition.opts()));
}
