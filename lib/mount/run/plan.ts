/** What the processes of `inodefs run` tell each other. */
import type { Failure } from '../request.js';

/** An argument, a variable or a name, with one character for each byte: JSON cannot carry a Buffer well. */
export type Bytes = string;

export const toBuffer = (text: Bytes): Buffer => Buffer.from(text, 'latin1');
export const readable = (text: Bytes): string => toBuffer(text).toString();

export interface Plan {
  readonly image: string;
  /** Lists of `-o` options. They are parsed inside the namespace, where "you" are root. */
  readonly options: readonly string[];
  readonly grow?: number;
  readonly chroot: boolean;
  /** Empty for a shell. */
  readonly command: readonly Bytes[];
  /** Each is NAME=VALUE. */
  readonly environment: readonly Bytes[];
}

/** The first order is a plan with its mount point. Any later one is a signal for the command. */
export type Order = PlacedPlan | NodeJS.Signals;
export type PlacedPlan = Plan & { readonly directory: string };

export type Report =
  | { readonly kind: 'warning'; readonly message: string }
  | { readonly kind: 'status'; readonly status: number }
  | ({ readonly kind: 'failure' } & Failure);

/** These are meant for the command. None of them ends a process of ours. */
export const RELAYED_SIGNALS = [
  'SIGHUP',
  'SIGINT',
  'SIGQUIT',
  'SIGTERM',
  'SIGUSR1',
  'SIGUSR2',
  'SIGALRM',
] as const;

/** A shell's status for a program that a signal has ended is this plus the signal's number. */
export const SIGNALLED = 128;

/** Where the supervisor has the user's standard error. Its own is a pipe to the first process. */
export const USER_ERRORS = 4;

/** Resolves once the report has left, or the parent has. */
export const report = (message: Report): Promise<unknown> =>
  new Promise((resolve) => process.send!(message, resolve));
