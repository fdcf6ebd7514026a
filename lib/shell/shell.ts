/** The shell itself: a prompt for a person at a terminal, and none for a script on standard input. */
import path from 'node:path';
import readline from 'node:readline';
import { warn } from '../terminal/messages.js';
import { complete } from './input/completion.js';
import { failureOf } from './failure.js';
import { appendHistory, HISTORY_SIZE, readHistory } from './input/history.js';
import { runLine, runScript } from './interpreter.js';
import { readLines } from './input/lines.js';
import { Session, type SessionOptions } from './session.js';
import { COMMANDS } from './table.js';
import { escapeText } from './text.js';

/** Returns the exit status. */
export async function runShell(image: string, options: SessionOptions): Promise<number> {
  const session = new Session(image, options);
  session.interactive = process.stdin.isTTY === true;
  await session.during(async () => {
    openAtOnce(session);
    try {
      if (session.interactive) await converse(session);
      else await runScript(session, COMMANDS, readLines(process.stdin, 'standard input'), 'stdin');
    } finally {
      process.stdin.destroy();
    }
  });
  return session.failed && !session.interactive ? 1 : 0;
}

/** Takes the lock. An image that `format` or `repair` could make usable is no reason to stop. */
function openAtOnce(session: Session): void {
  try {
    void session.volume;
  } catch (error) {
    const { word, message } = failureOf(error);
    if (word !== 'NOT FORMATTED' && word !== 'DAMAGED') throw error;
    if (session.interactive)
      warn(`${message}; try \`${word === 'DAMAGED' ? 'repair' : 'format 600MB'}\` or \`help\``);
  }
}

function promptOf(session: Session): string {
  let directory = '';
  try {
    if (session.isOpen) directory = `:${session.workingPath()}`;
  } catch (error) {
    directory = `:(${failureOf(error).word.toLowerCase()})`;
  }
  return `${escapeText(path.basename(session.image) + directory)}> `;
}

async function converse(session: Session): Promise<void> {
  const { output } = session;
  const screen = process.stdout.isTTY ? process.stdout : process.stderr;
  let running = false;
  let closed = false;
  const editor = readline.createInterface({
    input: process.stdin,
    output: screen,
    history: readHistory(),
    historySize: HISTORY_SIZE,
    completer: (line: string) => (running ? [[], line] : complete(session, line)),
  });
  // Lines that are typed ahead wait here. Ctrl-C throws them away, as a terminal would.
  const typed: string[] = [];
  let wake = () => {};
  editor.on('line', (line) => {
    typed.push(line);
    wake();
  });
  editor.on('close', () => {
    closed = true;
    wake();
  });
  editor.on('error', () => session.end('SIGHUP'));
  editor.on('SIGCONT', () => editor.prompt(true));
  editor.on('SIGINT', () => {
    typed.length = 0;
    editor.write(null, { ctrl: true, name: 'e' });
    editor.write(null, { ctrl: true, name: 'u' });
    session.interrupt();
  });

  try {
    while (!session.exited && !session.ending && (typed.length > 0 || !closed)) {
      session.resume();
      const line = typed.shift();
      if (line === undefined) {
        if (process.stdout.isTTY) output.endLine();
        editor.setPrompt(promptOf(session));
        editor.prompt(true);
        await session.wait(new Promise<void>((resolve) => (wake = resolve))).catch(() => undefined);
        if (typed.length === 0 && !session.ending) screen.write(closed ? '\n' : '^C\n');
        continue;
      }
      if (/^\S/.test(line)) appendHistory(line);
      running = true;
      editor.setPrompt('');
      await runLine(session, COMMANDS, line);
      running = false;
    }
  } finally {
    editor.close();
  }
}
