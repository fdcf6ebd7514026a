/**
 * Splits a line into words. Single quotes keep everything. Elsewhere `\xNN` is a byte, and a backslash
 * keeps the next character; within double quotes, only a quote or a backslash. A `#` that starts a
 * word starts a comment. Nothing is expanded.
 */
import { Failure } from '../failure.js';
import { bytesOf, escapeText, STRAY_BYTE, textOf } from '../text.js';

export interface Word {
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** The quote that the line left open. */
  readonly openQuote: string | undefined;
}

export function scanWords(line: string): Word[] {
  const words: Word[] = [];
  for (let at = 0; ;) {
    while (/\s/.test(line.charAt(at))) at++;
    if (at >= line.length || line[at] === '#') return words;
    const word = scanWord(line, at);
    words.push(word);
    at = word.end;
  }
}

function scanWord(line: string, start: number): Word {
  let text = '';
  let openQuote: string | undefined;
  let at = start;
  while (at < line.length && (openQuote || !/\s/.test(line[at]))) {
    const character = line[at++];
    const escapes = character === '\\' && openQuote !== "'" && at < line.length;
    if (escapes && /^x[0-9a-f]{2}$/i.test(line.slice(at, at + 3))) {
      text += textOf(Buffer.from(line.slice(at + 1, (at += 3)), 'hex'));
    } else if (escapes && (!openQuote || '"\\'.includes(line[at]))) text += line[at++];
    else if (character === openQuote) openQuote = undefined;
    else if (!openQuote && '\'"'.includes(character)) openQuote = character;
    else text += character;
  }
  // Escaped bytes may add up to a character.
  return { text: textOf(bytesOf(text)), start, end: at, openQuote };
}

export function splitWords(line: string): string[] {
  return scanWords(line).map(({ text, start, end, openQuote }) => {
    const typed = line.slice(start, end);
    if (openQuote) throw new Failure('INVALID ARGUMENT', `the quote in ${typed} is not closed`);
    if (text.includes('\0')) throw new Failure('INVALID ARGUMENT', 'a word cannot hold a NUL');
    if (STRAY_BYTE.test(typed)) {
      const advice = `save the commands as UTF-8, or write ${escapeText(typed)} to mean these very bytes`;
      throw new Failure('INVALID ARGUMENT', `a word is not UTF-8; ${advice}`);
    }
    return text;
  });
}

/** What to type for `text` to be one word. */
export function spell(text: string): string {
  return escapeText(text).replace(/[\s'"#]/g, '\\$&');
}
