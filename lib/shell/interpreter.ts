/** Runs lines of commands. A failure prints its word, explains itself on standard error, and the next line runs. */
import { warn } from '../terminal/messages.js';
import { commandNamed, type CommandTable, usageOf, type Flags, type ShellCommand } from './command.js';
import { Failure, failureOf } from './failure.js';
import type { Session } from './session.js';
import { splitWords } from './input/words.js';

/** Flags may stand anywhere before `--`. A command without flags takes every word as it is. */
function parse(command: ShellCommand, words: string[]): { operands: string[]; flags: Flags } {
  const misuse = (problem: string) =>
    new Failure('INVALID ARGUMENT', `${problem}; usage: ${usageOf(command)}`);
  const operands: string[] = [];
  const flags: Record<string, boolean | string> = {};
  let known = command.flags;
  const isFlag = (word: string): boolean =>
    command.dashedOperands
      ? word === '--' || known!.some(({ letter, name }) => word === `-${letter}` || word === `--${name}`)
      : /^-./.test(word);
  const pending = [...words];
  for (let word; (word = pending.shift()) !== undefined;) {
    if (!known || !isFlag(word)) operands.push(word);
    else if (word === '--') known = undefined;
    else {
      const parts = word.startsWith('--') ? word.slice(2).split(/=(.+)/s, 2) : [...word.slice(1)];
      while (parts.length > 0) {
        const given = parts.shift()!.toLowerCase();
        const flag = known.find(({ letter, name }) => given === letter.toLowerCase() || given === name);
        if (!flag) throw misuse(`unknown option ${word}`);
        const value = flag.value ? parts.splice(0).join('') || pending.shift() : true;
        if (!value) throw misuse(`${word} needs a ${flag.value}`);
        flags[flag.name] = value;
      }
    }
  }
  const required = command.operands.filter((operand) => operand.startsWith('<'));
  const unlimited = command.operands.at(-1)?.includes('...');
  if (operands.length < required.length) throw misuse('too few arguments');
  if (operands.length > command.operands.length && !unlimited) throw misuse('too many arguments');
  if (command.keywords && operands.length > 0) {
    operands[0] = operands[0].toLowerCase();
    if (!command.keywords.includes(operands[0])) throw misuse(`${operands[0]} is not expected here`);
  }
  return { operands, flags };
}

/** `origin` goes before an explanation, to say which line it is about. */
export async function runLine(
  session: Session,
  table: CommandTable,
  line: string,
  origin = '',
): Promise<void> {
  try {
    const [name, ...words] = splitWords(line);
    if (name === undefined) return;
    const command = commandNamed(table, name);
    if (!command.withoutVolume) session.prepare();
    const { operands, flags } = parse(command, words);
    await command.run(session, operands, flags);
    if (!command.prints) session.output.line('OK');
  } catch (error) {
    if (session.ending) throw error;
    const { word, message } = failureOf(error);
    if (word === 'INTERRUPTED' && origin) throw error;
    session.failed = true;
    session.output.line(word);
    const hint =
      word === 'NOT FORMATTED' ? '; `format SIZE` makes a new filesystem, in place of anything there' : '';
    warn(`${origin}${message}${hint}`);
  }
}

export async function runScript(
  session: Session,
  table: CommandTable,
  lines: AsyncIterator<string>,
  name: string,
): Promise<void> {
  for (let number = 1; !session.exited; number++) {
    await session.pause();
    const line = await session.wait(lines.next());
    if (line.done) return;
    await runLine(session, table, line.value, `${name}:${number}: `);
  }
}
