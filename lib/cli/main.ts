/** The command line. Every failure ends here, as a message on standard error and status 1. */
import fs from 'node:fs';
import { Command } from 'commander';
import { printable, reportFailure } from './messages.js';
import { defineMkfs } from './mkfs.js';

export async function main(argv: string[]): Promise<void> {
  const manifest = fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const program = new Command('inodefs')
    .description('Create ext2, ext3 and ext4 images without root.')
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
  defineMkfs(program);
  await program.parseAsync(argv).catch(reportFailure);
}
