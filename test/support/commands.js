// The command line, run as a user runs it.
import { fileURLToPath } from 'node:url';
import { attempt, run } from './images.js';

export const INODEFS = fileURLToPath(new URL('../../bin/inodefs', import.meta.url));
const timeout = 30_000;
// tap puts its loaders in every child's NODE_OPTIONS, and they cannot load a module without an extension.
const plain = ['-u', 'NODE_OPTIONS', INODEFS];

export const tryInodefs = (...args) => attempt('env', [...plain, ...args], { timeout });
export const inodefs = (...args) => run('env', [...plain, ...args], { timeout });

export function assertRefused(t, { status, stderr }, pattern) {
  t.equal(status, 1, 'exits with 1');
  t.match(stderr, pattern, 'names the cause');
  t.match(stderr, /^inodefs: .*\n$/, 'in one line');
}
