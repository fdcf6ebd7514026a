/** Modes, owners, and the user whom the session acts as. */
import { changeAttributes } from '../../core/paths/permissions.js';
import { FILE_TYPE_MASK, type Inode, NO_ID } from '../../layout/inodes/inode.js';
import type { ShellCommand } from '../command.js';
import { Failure } from '../failure.js';

const CLASSES: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
const RIGHTS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };

const union = (letters: string, bits: Record<string, number>): number =>
  [...letters].reduce((sum, letter) => sum | bits[letter], 0);

function parseMode(text: string, inode: Inode): number {
  if (/^0*[0-7]{1,4}$/.test(text)) return parseInt(text, 8);
  return text.split(',').reduce((mode, clause) => {
    const match = /^([ugoa]*)([-+=])([rwxst]*)$/.exec(clause);
    if (!match) throw new Failure('INVALID ARGUMENT', `${text} is not a mode; try 644 or u+x`);
    const affected = union(match[1] || 'a', CLASSES);
    const bits = union(match[3], RIGHTS) & affected;
    return match[2] === '+' ? mode | bits : match[2] === '-' ? mode & ~bits : (mode & ~affected) | bits;
  }, inode.mode & ~FILE_TYPE_MASK);
}

function parseIds(text: string, pattern: RegExp): { uid?: number; gid?: number } {
  const [uid, gid] = text.split(':').map((part) => (part ? Number(part) : undefined));
  if (pattern.test(text) && Math.max(uid ?? 0, gid ?? 0) < NO_ID) return { uid, gid };
  throw new Failure('INVALID ARGUMENT', `${text} is not UID:GID; give numbers, such as 1000:1000`);
}

export const ATTRIBUTE_COMMANDS: ShellCommand[] = [
  {
    name: 'chmod',
    operands: ['<mode>', '<path>'],
    summary: 'set the mode, in octal or as in u+x,go-w',
    example: '755 /init',
    oneShot: 'write',
    run(session, [mode, path]) {
      const inode = session.find(path);
      changeAttributes(session.volume, inode, { mode: parseMode(mode, inode) });
    },
  },
  {
    name: 'chown',
    operands: ['<uid:gid>', '<path>'],
    summary: 'set the owner, the group or both, by number',
    example: '1000:1000 /home/pi',
    oneShot: 'write',
    run: (session, [ids, path]) =>
      changeAttributes(session.volume, session.find(path), parseIds(ids, /^(\d+|\d*:\d+)$/)),
  },
  {
    name: 'login',
    operands: ['<uid[:gid]>'],
    summary: 'act as that user from now on; the group is the same number unless given',
    example: '1000:100',
    run({ volume }, [ids]) {
      const { uid = 0, gid = uid } = parseIds(ids, /^\d+(:\d+)?$/);
      volume.caller = { uid, gid };
    },
  },
  {
    name: 'whoami',
    operands: [],
    summary: 'print the user and the group',
    example: '',
    prints: 'text',
    run: ({ output, volume }) => output.line(`${volume.caller.uid}:${volume.caller.gid}`),
  },
];
