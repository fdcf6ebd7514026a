/** `inodefs manual`: the man page, made from the definitions that give `--help`, so the two agree. */
import type { Command } from 'commander';
import { print } from '../../terminal/messages.js';

const TRAILER = `.SH EXIT STATUS
0 on success and 1 on failure, unless a command says otherwise.
.SH ENVIRONMENT
.TP
.B NO_COLOR
Turns colours off.
.TP
.B SOURCE_DATE_EPOCH
Makes new images reproducible.
.TP
.B DEBUG
Traces the layers that it names, as in DEBUG=inodefs:*.
.SH FILES
.TP
.I $XDG_STATE_HOME/inodefs/history
The shell's history; by default under ~/.local/state.
.SH SEE ALSO
.BR ext4 (5),
.BR fusermount3 (1)`;

const roff = (text: string): string =>
  text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll("'", '\\(aq')
    .replace(/^\./gm, '\\&.')
    .replace(
      /[^\n -~]/gu,
      (character) => `\\[u${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}]`,
    );

const item = (term: string, text: string): string => `.TP\n\\fB${roff(term)}\\fR\n${roff(text)}`;

/** What a command adds below its generated help: notes and examples. */
function epilogue(command: Command): string[] {
  let text = '';
  command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
  const added = text.slice(command.helpInformation().length).trim();
  return added ? ['.PP', '.nf', roff(added), '.fi'] : [];
}

function section(command: Command): string[] {
  const help = command.createHelp();
  const options = help.visibleOptions(command).filter((option) => option.long !== '--help');
  return [
    `.SS ${roff(help.commandUsage(command))}`,
    `${roff(
      command
        .description()
        .replace(/^./, (first) => first.toUpperCase())
        .replace(/\.$/, ''),
    )}.`,
    ...command.registeredArguments
      .filter((argument) => argument.description)
      .map((argument) => item(argument.name(), help.argumentDescription(argument))),
    ...options.map((option) => item(help.optionTerm(option), help.optionDescription(option))),
    ...epilogue(command),
  ];
}

async function printManual(program: Command): Promise<void> {
  const [{ COMMANDS }, { usageOf }] = await Promise.all([
    import('../../shell/table.js'),
    import('../../shell/command.js'),
  ]);
  const commands = program.commands.toSorted((left, right) => left.name().localeCompare(right.name()));
  const lines = [
    `.TH INODEFS 1 "" "inodefs ${program.version()}" "User Commands"`,
    '.SH NAME\ninodefs \\- work with ext2, ext3 and ext4 images without root',
    '.SH SYNOPSIS\n.B inodefs\n.I command\n.RI [ options "] [" arguments ]\n.br\n.B inodefs\n.I image',
    '.SH DESCRIPTION',
    roff(program.description()),
    ...epilogue(program),
    '.SH COMMANDS',
    ...commands.flatMap(section),
    '.SH SHELL COMMANDS',
    ...COMMANDS.map((command) => item(usageOf(command), command.summary)),
    TRAILER,
  ];
  print(`${lines.join('\n')}\n`);
}

export function define(program: Command): void {
  program
    .command('manual')
    .description('print the man page')
    .addHelpText('after', '\nExamples:\n  inodefs manual | man -l -')
    .action(() => printManual(program));
}
