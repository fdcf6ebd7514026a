/** `inodefs completion`: a script for bash, made from the command definitions. File names are left to bash. */
import type { Command } from 'commander';
import { print } from '../../terminal/messages.js';

function cases(command: Command): string[] {
  const names = [command.name(), ...command.aliases()];
  const options = command.createHelp().visibleOptions(command);
  const values = options
    .filter((option) => option.argChoices)
    .map(({ long, argChoices = [] }) => `    ${names[0]}:${long}) words='${argChoices.join(' ')}' ;;`);
  const flags = options.flatMap(({ short, long }) => [short, long].filter(Boolean)).join(' ');
  const pattern = names.map((name) => `${name}:*`).join(' | ');
  return [...values, `    ${pattern}) [[ $word == -* ]] && words='${flags}' ;;`];
}

function script(program: Command): string {
  const names = program
    .createHelp()
    .visibleCommands(program)
    .map((command) => command.name());
  return `# bash completion for inodefs
_inodefs() {
  local word=\${COMP_WORDS[COMP_CWORD]} words=
  case \${COMP_WORDS[1]}:\${COMP_WORDS[COMP_CWORD - 1]} in
    *:"\${COMP_WORDS[0]}" | help:help) words='${names.join(' ')} --help --version' ;;
${program.commands.flatMap(cases).join('\n')}
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}
complete -o default -F _inodefs inodefs`;
}

export function define(program: Command): void {
  program
    .command('completion')
    .description('print the script that completes commands and options in bash')
    .addHelpText('after', '\nExamples:\n  inodefs completion > inodefs.bash && source inodefs.bash')
    .action(() => print(`${script(program)}\n`));
}
