/**
 * Starts the command with posix_spawn. Node's own spawn would replace the bytes that are not UTF-8, and
 * hand a file that the kernel cannot run, such as a program for another processor, to a shell.
 */
import fs from 'node:fs';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { InodefsError } from '../../errors.js';
import { addressOf, demandSystemCall, WORD_SIZE } from '../../host/system-calls.js';
import { type Environment, SYSTEM_PATH } from './environment.js';
import { type Bytes, readable, toBuffer } from './plan.js';
import { whyUnrunnable } from './unrunnable.js';

const STATUS = { cannotRun: 126, notFound: 127 };
const SET_DESCRIPTOR_FLAGS = 2;
const SHELLS = ['/bin/bash', '/bin/sh'];

export class StartFailure extends InodefsError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(status === STATUS.notFound ? 'ENOENT' : 'EACCES', message);
  }
}

const exists = (file: Bytes): boolean => fs.existsSync(toBuffer(file));

/** Returns its process id. With no words it starts a shell. */
export function startCommand(given: readonly Bytes[], environment: Environment, inImage: boolean): number {
  const words = given.length > 0 ? given : [findShell(environment)];
  const [name] = words;
  const variables = [...environment].map((entry) => entry.join('='));
  const folders = (environment.get('PATH') ?? SYSTEM_PATH).split(':');
  const candidates = name.includes('/') ? [name] : folders.map((folder) => `${folder || '.'}/${name}`);
  // Node marks even these to be closed on exec.
  for (const descriptor of [0, 1, 2]) demandSystemCall('fcntlNumber')(descriptor, SET_DESCRIPTOR_FLAGS, 0);
  let refusal: string | undefined;
  for (const file of name === '' ? [] : candidates.filter(exists)) {
    const outcome = spawn(file, words, variables);
    if (outcome > 0) return outcome;
    refusal = `cannot run ${readable(file)}: ${explain(file, -outcome)}`;
    if (outcome !== -constants.errno.EACCES) break;
  }
  if (refusal) throw new StartFailure(STATUS.cannotRun, refusal);
  const place = inImage ? 'in the image' : name.startsWith('.') ? '' : 'on the host (see --chroot)';
  throw new StartFailure(STATUS.notFound, `${readable(name)}: command not found ${place}`.trimEnd());
}

function explain(file: Bytes, errno: number): string {
  const { ENOENT, ENOEXEC } = constants.errno;
  const reason = errno === ENOENT || errno === ENOEXEC ? whyUnrunnable(toBuffer(file)) : undefined;
  if (errno === ENOEXEC) return reason ?? 'it is neither a program nor a script with a "#!" line';
  return reason ?? getSystemErrorMap().get(-errno)?.[1] ?? `errno ${errno}`;
}

function findShell(environment: Environment): Bytes {
  const shell = [environment.get('SHELL') ?? '', ...SHELLS].find(exists);
  if (shell) return shell;
  const cure = 'name a command after "--", or leave out --chroot to use the shell of the host';
  throw new StartFailure(STATUS.notFound, `the image has no shell (${SHELLS.join(' or ')}); ${cure}`);
}

/** Returns the process id, or the errno negated. */
function spawn(file: Bytes, words: readonly Bytes[], variables: readonly Bytes[]): number {
  const id = new Int32Array(1);
  const [program, argv, envp] = [toBuffer(`${file}\0`), stringArray(words), stringArray(variables)];
  const errno = demandSystemCall('spawn')(id, program, 0, 0, argv, envp);
  return errno === 0 ? id[0] : -errno;
}

/** C's array of strings: pointers, a null one, and then the text that they point to. */
function stringArray(texts: readonly Bytes[]): Buffer {
  let at = (texts.length + 1) * WORD_SIZE;
  const array = Buffer.alloc(texts.reduce((size, text) => size + text.length + 1, at + 8));
  const base = addressOf(array);
  texts.forEach((text, index) => {
    array.writeBigUInt64LE(base + BigInt(at), index * WORD_SIZE);
    at += array.write(text, at, 'latin1') + 1;
  });
  return array;
}
