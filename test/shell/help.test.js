import fs from 'node:fs';
import { Command } from 'commander';
import t from 'tap';
import { COMMANDS } from '../../dist/shell/table.js';
import { INODEFS } from '../support/commands.js';
import { run } from '../support/images.js';
import { workspace } from './support.js';

const folder = new URL('../../dist/cli/commands/', import.meta.url);
const program = new Command('inodefs');
for (const file of fs.readdirSync(folder).filter((name) => name.endsWith('.js'))) {
  (await import(new URL(file, folder))).define(program);
}
const { cwd, inodefs } = workspace(t);

t.test('every command has an example in its help, and a place in the man page', async (t) => {
  const [overview, manual] = [inodefs(['--help']).stdout, inodefs(['manual']).stdout];
  for (const command of program.commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    t.match(help, new RegExp(`^Examples?:\\n(.*\\n)*  .*inodefs ${command.name()}\\b`, 'm'), command.name());
    t.match(overview, new RegExp(`^  ${command.name()}\\b`, 'm'));
    t.match(manual, new RegExp(`^\\.SS inodefs ${command.name()}\\b`, 'm'));
  }
  t.match(manual, 'inodefs ls disk.img \\-l /etc');
  t.match(inodefs(['ls', '--help']).stdout, 'inodefs ls disk.img -l /etc');
});

t.test("the shell's help and its manual name every command", async (t) => {
  const help = inodefs(['new.img'], { input: 'help' }).stdout;
  const manual = fs.readFileSync(new URL('../../docs/shell.md', import.meta.url), 'utf8');
  for (const { name } of COMMANDS) {
    t.match(help, new RegExp(`^${name} `, 'm'));
    t.match(manual, new RegExp(`\`${name}[ \`]`));
  }
});

t.test('the version, a mistyped command and a closed pipe', async (t) => {
  const { version } = JSON.parse(fs.readFileSync(new URL('../../package.json', import.meta.url)));
  t.equal(inodefs(['--version']).stdout, `${version}\n`);
  t.match(inodefs(['mkdri']), { status: 1, stderr: /unknown command 'mkdri'\s+\(Did you mean mkdir\?\)/ });
  fs.writeFileSync(`${cwd}/mkdri`, '');
  t.equal(inodefs(['mkdri'], { input: 'pwd' }).stdout, 'NOT FORMATTED\n', 'unless it is a file');
  t.equal(run('bash', ['-c', '{ "$0" --help | true; } 2>&1', INODEFS]), '');
});

t.test('bash completes commands, options and their values', async (t) => {
  const script = inodefs(['completion']).stdout;
  const ask = 'COMP_WORDS=("$0" "$@"); COMP_CWORD=$#; _inodefs; echo "${COMPREPLY[*]}"';
  const complete = (...words) => run('bash', ['-c', `${script}\n${ask}`, 'inodefs', ...words]).trim();
  t.equal(complete('outc'), 'outcp');
  t.equal(complete('ls', 'disk.img', '--j'), '--json');
  t.equal(complete('mkfs', '--type', ''), 'ext2 ext3 ext4');
  t.equal(complete('ls', ''), '', 'and leaves file names to bash');
});
