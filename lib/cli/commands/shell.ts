/** `inodefs shell`, and the shell's commands that also run alone, but for those of `ls.ts`. */
import type { Command } from 'commander';
import { LISTING_COMMANDS } from '../../shell/commands/listings.js';
import type { SessionOptions } from '../../shell/session.js';
import { COMMANDS } from '../../shell/table.js';
import { growOption } from '../grow-option.js';
import { addLocationOptions } from '../location.js';
import { defineOneShot } from '../one-shot.js';

const SHELL_HELP = `
"inodefs IMAGE" is short for this. In the shell, "help" lists the commands.

Examples:
  inodefs shell disk.img
  printf 'format 600MB\\nincp notes.txt /\\nls\\n' | inodefs shell disk.img`;

export function define(program: Command): void {
  const shell = program
    .command('shell')
    .description('work on an image without mounting it')
    .argument('<image>', 'image file, block device or NBD address; it need not exist yet')
    .option('--read-only', 'change nothing, and let other readers in')
    .addOption(growOption());
  addLocationOptions(shell)
    .addHelpText('after', SHELL_HELP)
    .action(async (image: string, options: SessionOptions) => {
      const { runShell } = await import('../../shell/shell.js');
      process.exitCode = await runShell(image, options);
    });
  for (const command of COMMANDS) {
    if (!command.oneShot || LISTING_COMMANDS.includes(command)) continue;
    const definition = defineOneShot(program, command);
    if (command.name === 'incp') definition.addOption(growOption());
  }
}
