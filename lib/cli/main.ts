/** The command line. Every failure ends here, as a message on standard error and status 1. */
import fs from 'node:fs';
import { Command } from 'commander';
import { hasCode } from '../errors.js';
import type { LaunchedDriver } from '../mount/driver/launch.js';
import { textOf } from '../shell/text.js';
import { completeBareGrow } from './grow-option.js';
import { version } from './version.js';
import { CLOSED_PIPE_STATUS, print, printable, reportFailure } from '../terminal/messages.js';

/** Each module defines the command of its name. The shell's defines the other one-shot commands too. */
const COMMANDS: Record<string, () => Promise<{ define(program: Command): void }>> = {
  check: () => import('./commands/check.js'),
  completion: () => import('./commands/completion.js'),
  defrag: () => import('./commands/defrag.js'),
  doctor: () => import('./commands/doctor.js'),
  export: () => import('./commands/export.js'),
  ls: () => import('./commands/ls.js'),
  manual: () => import('./commands/manual.js'),
  mkfs: () => import('./commands/mkfs.js'),
  mount: () => import('./commands/mount.js'),
  resize: () => import('./commands/resize.js'),
  run: () => import('./commands/run.js'),
  shell: () => import('./commands/shell.js'),
  status: () => import('./commands/status.js'),
  trim: () => import('./commands/trim.js'),
  tune: () => import('./commands/tune.js'),
  umount: () => import('./commands/umount.js'),
};
/** These describe all the others. */
const NEED_ALL = ['manual', 'completion'];

const HELP = `
"inodefs IMAGE" opens the shell on an image. "inodefs COMMAND --help" explains a command.

Examples:
  inodefs mkfs disk.img 600MB
  inodefs mount disk.img mnt
  inodefs ls disk.img /
  inodefs disk.img`;

const knows = (program: Command, name: string): boolean =>
  program.commands.some((command) => command.name() === name || command.aliases().includes(name));

/** Stops loading modules once the command that is asked for is there, which keeps the start short. */
async function defineCommands(program: Command, asked: string): Promise<void> {
  const likeliest = Object.hasOwn(COMMANDS, asked) ? [asked, 'shell'] : ['shell'];
  for (const name of new Set([...likeliest, ...Object.keys(COMMANDS)])) {
    (await COMMANDS[name]()).define(program);
    if (knows(program, asked) && !NEED_ALL.includes(asked)) return;
  }
}

/** A bare word that names nothing is taken for a mistyped command. */
function isImage(word: string): boolean {
  if (word.startsWith('-')) return false;
  return /[./]/.test(word) || (fs.existsSync(word) && !fs.statSync(word).isDirectory());
}

/** Node replaces the bytes of an argument that are not UTF-8. Linux still has them. */
function exactArguments(words: string[]): string[] {
  const source = '/proc/self/cmdline';
  if (!words.some((word) => word.includes('\ufffd')) || !fs.existsSync(source)) return words;
  return textOf(fs.readFileSync(source))
    .split('\0')
    .slice(-words.length - 1, -1);
}

function fail(error: unknown): void {
  if (hasCode(error, 'EPIPE')) process.exitCode = CLOSED_PIPE_STATUS;
  else reportFailure(error);
}

function createProgram(): Command {
  return new Command('inodefs')
    .description('Create, mount, fill, check and resize ext2, ext3 and ext4 images without root.')
    .version(version())
    .addHelpText('after', HELP)
    .configureHelp({ sortSubcommands: true })
    .configureOutput({
      writeOut: print,
      outputError: (text, write) =>
        write(
          text
            .replace(/^error:/, 'inodefs:')
            .split('\n')
            .map(printable)
            .join('\n'),
        ),
    });
}

export async function mainAsFuse2fs(argv: string[]): Promise<void> {
  await (await import('./fuse2fs.js')).main(argv);
}

/** `driver` has been launched in case this is a background mount. */
export async function main(argv: string[], driver?: LaunchedDriver): Promise<void> {
  if (driver) (await import('./background-driver.js')).offerDriver(driver);
  const words = exactArguments(argv.slice(2));
  // The shell's options may come before the image in its short form too.
  if (/^(--(grow|read-only|partition|offset|allow-linked-files)|-o)(=|$)/.test(words.at(0) ?? ''))
    words.unshift('shell');
  const [asked = ''] = words;
  const program = createProgram();
  // Nobody is left to tell, and the work in hand must still end cleanly.
  process.stderr.on('error', () => undefined);
  await defineCommands(program, /[./]/.test(asked) ? 'shell' : asked);
  if (asked !== 'help' && !knows(program, asked) && isImage(asked)) words.unshift('shell');
  await program.parseAsync(completeBareGrow(words), { from: 'user' }).catch(fail);
}
