/** What the command table holds. The shell and the one-shot commands both read it. */
import { Failure } from './failure.js';
import type { Session } from './session.js';

export interface Flag {
  readonly letter: string;
  readonly name: string;
  /** What the word after it stands for, if it takes one. */
  readonly value?: string;
  readonly summary: string;
}

/** The flags that were given, by name. */
export type Flags = Readonly<Record<string, boolean | string | undefined>>;

export interface ShellCommand {
  readonly name: string;
  /** `<required>`, `[optional]`, and `<rest...>`. One whose name starts with "host" is a path on the host. */
  readonly operands: readonly string[];
  /** The operand that a one-shot command takes several of. In the shell, a second word is a forgotten quote. */
  readonly repeats?: number;
  /** A word with a dash is an operand, such as the mode `-r`, unless it is exactly one of the flags. */
  readonly dashedOperands?: boolean;
  /** What the first operand must be, in any case of letters. `run` gets it in lower case. */
  readonly keywords?: readonly string[];
  readonly flags?: readonly Flag[];
  readonly summary: string;
  /** The words after the command's name. */
  readonly example: string;
  /** How `inodefs NAME IMAGE` opens the image. Without it, the command is the shell's alone. */
  readonly oneShot?: 'read' | 'write';
  /** It prints something in place of `OK`. One that prints a report has `--json` too. */
  readonly prints?: 'text' | 'report';
  /** It works on a missing or unformatted image. */
  readonly withoutVolume?: boolean;
  run(session: Session, operands: string[], flags: Flags): void | Promise<void>;
}

export const RECURSIVE: Flag = {
  letter: 'r',
  name: 'recursive',
  summary: 'a directory and all that is in it',
};

export const ALWAYS_FORCED: Flag = { letter: 'f', name: 'force', summary: 'replace the target, as always' };

export type CommandTable = readonly ShellCommand[];

export function commandNamed(table: CommandTable, typed: string): ShellCommand {
  const command = table.find(({ name }) => name === typed.toLowerCase());
  if (command) return command;
  throw new Failure('UNKNOWN COMMAND', `there is no command ${JSON.stringify(typed)}; \`help\` lists them`);
}

export function usageOf({ name, flags = [], operands, keywords }: ShellCommand): string {
  const words = operands.map((operand) => operand.replace(/[<>]/g, '').toUpperCase());
  if (keywords) words[0] = words[0].replace(/\w+/, keywords.join('|'));
  return [
    name,
    ...flags.map(({ letter, value }) => `[-${letter}${value ? ` ${value.toUpperCase()}` : ''}]`),
    ...words,
  ].join(' ');
}
