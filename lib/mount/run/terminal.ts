/** The terminal's foreground. Process groups outside a process namespace have no number inside it. */
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { demandSystemCall } from '../../host/system-calls.js';
import type { Bytes } from './plan.js';

const INPUT = 0;
const DISPOSITION = { usual: 0, ignored: 1 };

const claim = () => demandSystemCall('setForeground')(INPUT, demandSystemCall('getGroup')(0));

/** Without the stop that a background job earns by this. */
function seize(): void {
  const handle = demandSystemCall('signal');
  handle(constants.signals.SIGTTOU, DISPOSITION.ignored);
  claim();
  handle(constants.signals.SIGTTOU, DISPOSITION.usual);
}

/** A shell at a terminal, with nothing to run, takes the foreground and hands it back when it ends. */
export function isInteractiveShell([program = 'sh', ...words]: readonly Bytes[]): boolean {
  const isShell = /(^|\/)(a|ba|da|fi|k|mk|t?c|z)?sh$/.test(program);
  return isShell && words.every((word) => /^-(-.+|[^c]+)$/.test(word)) && isatty(INPUT);
}

/** A job in the background stops here until it is brought forward. */
export function awaitForeground(): void {
  claim();
}

/** For init: gives a shell a group that it can name, to hand the terminal back to. */
export function leadForeground(): void {
  demandSystemCall('setGroup')(0, 0);
  seize();
}

export function holdsForeground(): boolean {
  return demandSystemCall('getForeground')(INPUT) > 0;
}

/** Takes the terminal back from a group that has ended, so that a script that called us can go on using it. */
export function reclaimTerminal(): void {
  const group = demandSystemCall('getForeground')(INPUT);
  if (group > 0 && demandSystemCall('kill')(-group, 0) === -constants.errno.ESRCH) seize();
}
