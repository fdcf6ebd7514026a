/** The command line. Every failure ends here, as a message on standard error and status 1. */
import fs from 'node:fs';
import { Command } from 'commander';
import { printable, reportFailure } from './messages.js';

/** Each module in this folder defines the command of its name, and may define others. */
const COMMANDS = new URL('./commands/', import.meta.url);

/** Loads only the module that is asked for, if there is one, which keeps the start short. */
async function defineCommands(program: Command, asked: string | undefined): Promise<void> {
  const all = fs.readdirSync(COMMANDS).filter((file) => file.endsWith('.js'));
  for (const file of all.includes(`${asked}.js`) ? [`${asked}.js`] : all) {
    const module = (await import(new URL(file, COMMANDS).href)) as { define: (program: Command) => void };
    module.define(program);
  }
}

export async function main(argv: string[]): Promise<void> {
  const manifest = fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const program = new Command('inodefs')
    .description('Create and mount ext2, ext3 and ext4 images without root.')
    .version((JSON.parse(manifest) as { version: string }).version)
    .configureOutput({
      outputError: (text, write) =>
        write(
          text
            .replace(/^error:/, 'inodefs:')
            .split('\n')
            .map(printable)
            .join('\n'),
        ),
    });
  await defineCommands(program, argv[2]);
  await program.parseAsync(argv).catch(reportFailure);
}
