/** What reaches the terminal. Paths and labels are other people's text, so control characters are escaped. */
import { InodefsError } from '../errors.js';

/** What a shell shows for a program that SIGPIPE has ended. */
export const CLOSED_PIPE_STATUS = 141;

export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code > 0xff
      ? `\\u${code.toString(16).padStart(4, '0')}`
      : `\\x${code.toString(16).padStart(2, '0')}`;
  });
}

export function say(message: string): void {
  console.log(printable(message));
}

export function warn(message: string): void {
  console.error(`inodefs: ${printable(message)}`);
}

/** Our own errors and the host's take one line. Anything else is a bug and keeps its stack. */
export function reportFailure(error: unknown): void {
  if (error instanceof InodefsError || (error instanceof Error && 'syscall' in error)) warn(error.message);
  else console.error('inodefs: internal error:', error);
  process.exitCode = 1;
}
