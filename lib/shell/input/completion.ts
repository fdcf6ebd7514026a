/** Tab completion. What a word may be follows from the name of its operand in the command table. */
import fs from 'node:fs';
import { lookup } from '../../core/directories/namespace.js';
import { sortedEntries } from '../commands/listings.js';
import { failureOf } from '../failure.js';
import type { Session } from '../session.js';
import { commandNamed } from '../command.js';
import { COMMANDS } from '../table.js';
import { bytesOf, textOf } from '../text.js';
import { scanWords, spell } from './words.js';

/** Directories end in a slash. */
function namesIn(session: Session, directory: string, onHost: boolean, start: string): string[] {
  const matching = (names: Buffer[]) => names.filter((name) => textOf(name).startsWith(start));
  if (onHost) {
    return matching(fs.readdirSync(bytesOf(directory), 'buffer').sort((left, right) => left.compare(right)))
      .map(textOf)
      .map((name) => (fs.existsSync(bytesOf(`${directory}${name}/`)) ? `${name}/` : name));
  }
  const { volume } = session;
  const parent = session.find(directory);
  return matching(sortedEntries(volume, parent).map(({ name }) => name)).map(
    (name) => textOf(name) + (lookup(volume, parent.number, name)?.isDirectory ? '/' : ''),
  );
}

/** What may follow `start`, the part of the word after `directory`. */
function candidates(session: Session, before: string[], directory: string, start: string): string[] {
  const [name, ...words] = before;
  const command = name === undefined ? undefined : commandNamed(COMMANDS, name);
  const operand = command?.operands[words.filter((word) => !word.startsWith('-')).length]?.slice(1, -1) ?? '';
  const among = (choices: string[]) => choices.filter((choice) => !directory && choice.startsWith(start));
  if (!command || operand === 'command') return among(COMMANDS.map(({ name }) => name).sort());
  if (command.keywords && words.length === 0) return among([...command.keywords]);
  if (!/^(host-.*|path|directory|file|source|target|link|first|second|addition)$/.test(operand)) return [];
  const names = namesIn(session, directory || './', operand.startsWith('host'), start);
  return operand === 'directory' ? names.filter((entry) => entry.endsWith('/')) : names;
}

/** In readline's form: the choices, and the end of the line that each of them would replace. */
export function complete(session: Session, line: string): [string[], string] {
  const words = scanWords(line);
  const last = words.at(-1)?.end === line.length ? words.pop() : undefined;
  const { text = '', openQuote = '', start: wordStart = line.length } = last ?? {};
  const cut = text.lastIndexOf('/') + 1;
  const start = text.slice(cut);
  const typed = line.slice(Math.max(wordStart, line.lastIndexOf('/') + 1));
  if (line.includes('\0') || text.includes('\0')) return [[], typed];
  try {
    const before = words.map((word) => word.text);
    const choices = candidates(session, before, text.slice(0, cut), start).map((choice, _, all) => {
      const rest = choice.slice(start.length);
      const plain = spell(rest).replaceAll('\\ ', ' ') === rest;
      const spelled = !openQuote ? spell(rest) : plain ? rest : openQuote + spell(rest) + openQuote;
      return typed + spelled + (all.length === 1 && !choice.endsWith('/') ? `${openQuote} ` : '');
    });
    return [choices, typed];
  } catch (error) {
    failureOf(error); // A path that leads nowhere has no completions.
    return [[], typed];
  }
}
