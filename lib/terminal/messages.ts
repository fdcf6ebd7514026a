/** What reaches the terminal. Paths and labels are other people's text, so control characters are escaped. */
import { hasCode, InodefsError } from '../errors.js';
import { standardOutput } from './standard-output.js';

/** What a shell shows for a program that SIGPIPE has ended. */
export const CLOSED_PIPE_STATUS = 141;

const LONGEST_PATH_SHOWN = 1000;
const ABRIDGED_END = 60;

export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code > 0xff
      ? `\\u${code.toString(16).padStart(4, '0')}`
      : `\\x${code.toString(16).padStart(2, '0')}`;
  });
}

/** DEL, the C1 controls and stray bytes are escaped too, so it is safe on a terminal. */
export function toJson(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The two ends of a path that would fill the screen. */
export const abridged = (path: string): string =>
  path.length > LONGEST_PATH_SHOWN ? `${path.slice(0, ABRIDGED_END)}...${path.slice(-ABRIDGED_END)}` : path;

/** Unlike `console.log`, it fails the command if the text is lost, unless the command listens for that itself. */
export function print(text: string): void {
  const output = standardOutput();
  if (output.listenerCount('error') === 0)
    output.on('error', () => undefined).once('error', reportOutputFailure);
  output.write(text);
}

function reportOutputFailure(error: Error): void {
  if (hasCode(error, 'EPIPE')) process.exitCode = CLOSED_PIPE_STATUS;
  else reportFailure(new InodefsError('EIO', `cannot write to standard output: ${error.message}`));
}

export function say(message: string): void {
  print(`${printable(message)}\n`);
}

export function warn(message: string): void {
  console.error(`inodefs: ${printable(message)}`);
}

/** Our own errors and the host's take one line. Anything else is a bug and keeps its stack. */
export function reportFailure(error: unknown): void {
  if (error instanceof InodefsError || (error instanceof Error && 'syscall' in error)) {
    const { message, path = '' } = error as NodeJS.ErrnoException;
    warn(message.replace(path, abridged));
  } else console.error('inodefs: internal error:', error);
  process.exitCode = 1;
}
