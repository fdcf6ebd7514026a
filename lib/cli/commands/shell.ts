/** `inodefs shell`, and the shell's commands that also run alone, as in `inodefs ls IMAGE`. */
import type { Command } from 'commander';
import type { Flags, ShellCommand } from '../../shell/command.js';
import { Failure, failureOf } from '../../shell/failure.js';
import { Session, type SessionOptions } from '../../shell/session.js';
import { COMMANDS } from '../../shell/table.js';
import { growOption } from '../grow-option.js';
import { addLocationOptions } from '../location.js';

const SHELL_HELP = `
"inodefs IMAGE" is short for this. In the shell, "help" lists the commands.

Examples:
  inodefs shell disk.img
  printf 'format 600MB\\nincp notes.txt /\\nls\\n' | inodefs shell disk.img`;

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

function defineOneShot(program: Command, command: ShellCommand): void {
  const { name, flags = [], summary, example } = command;
  const definition = program
    .command(name)
    .description(summary)
    .argument('<image>', 'image file or block device');
  for (const operand of command.operands) definition.argument(operand);
  for (const flag of flags) definition.option(`-${flag.letter}, --${flag.name}`, flag.summary);
  if (command.name === 'incp') definition.addOption(growOption());
  if (command.prints === 'report') definition.option('--json', 'print JSON');
  addLocationOptions(definition)
    .addHelpText('after', `\nExamples:\n  inodefs ${name} disk.img ${example}`.trimEnd())
    .action(() => runOnce(command, definition.args, definition.opts()));
}

export function define(program: Command): void {
  const shell = program
    .command('shell')
    .description('work on an image without mounting it')
    .argument('<image>', 'image file or block device; it need not exist yet')
    .option('--read-only', 'change nothing, and let other readers in')
    .addOption(growOption());
  addLocationOptions(shell)
    .addHelpText('after', SHELL_HELP)
    .action(async (image: string, options: SessionOptions) => {
      const { runShell } = await import('../../shell/shell.js');
      process.exitCode = await runShell(image, options);
    });
  for (const command of COMMANDS) if (command.oneShot) defineOneShot(program, command);
}
