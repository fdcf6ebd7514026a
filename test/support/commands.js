// The command line, run as a user runs it.
import { fileURLToPath } from 'node:url';
import { attempt, run } from './images.js';

export const INODEFS = fileURLToPath(new URL('../../bin/inodefs', import.meta.url));
const timeout = 30_000;

export const tryInodefs = (...args) => attempt(INODEFS, args, { timeout });
export const inodefs = (...args) => run(INODEFS, args, { timeout });

export function assertRefused(t, { status, stderr }, pattern) {
  t.equal(status, 1, 'exits with 1');
  t.match(stderr, pattern, 'names the cause');
  t.match(stderr, /^inodefs: .*\n$/, 'in one line');
}

export const shell = (script, ...args) => run('sh', ['-ec', script, 'sh', ...args], { timeout });
