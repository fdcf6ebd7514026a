/** Modes as chmod(1) takes them. There is no umask, so a clause without a class is for all. */
import { FILE_TYPE_MASK, type Inode } from '../layout/inodes/inode.js';
import { Failure } from './failure.js';

const CLASSES: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
const RIGHTS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };
const CLAUSE = /^[ugoa]*([-+=]([ugo]|[rwxXst]*))+$/;

const union = (letters: string, bits: Record<string, number>): number =>
  [...letters].reduce((sum, letter) => sum | bits[letter], 0);

/** `u`, `g` and `o` stand for what that class has. `X` is `x` for a directory, or where somebody has it. */
function rightsOf(letters: string, mode: number, isDirectory: boolean): number {
  if (/[ugo]/.test(letters)) return ((mode >> (3 * 'ogu'.indexOf(letters))) & 0o7) * 0o111;
  return union(letters.replaceAll('X', isDirectory || mode & RIGHTS.x ? 'x' : ''), RIGHTS);
}

/** Returns what gives a file's new mode. */
export function parseMode(text: string): (file: Pick<Inode, 'mode' | 'isDirectory'>) => number {
  if (/^0*[0-7]{1,4}$/.test(text)) return () => parseInt(text, 8);
  const steps = text.split(',').flatMap((clause) => {
    if (!CLAUSE.test(clause)) throw new Failure('INVALID ARGUMENT', `${text} is not a mode; try 644 or u+x`);
    const affected = union(/^[ugoa]+/.exec(clause)?.[0] ?? 'a', CLASSES);
    return Array.from(clause.matchAll(/([-+=])(\w*)/g), ([, sign, letters]) => ({ affected, sign, letters }));
  });
  return (file) =>
    steps.reduce((mode, { affected, sign, letters }) => {
      const bits = rightsOf(letters, mode, file.isDirectory) & affected;
      return sign === '+' ? mode | bits : sign === '-' ? mode & ~bits : (mode & ~affected) | bits;
    }, file.mode & ~FILE_TYPE_MASK);
}
