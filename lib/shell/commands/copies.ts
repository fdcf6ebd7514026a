/** The commands that move the contents of files. Their code, in `../transfers.ts`, is loaded on first use. */
import { ALWAYS_FORCED, RECURSIVE, type ShellCommand } from '../command.js';

type Transfers = typeof import('../transfers.js');

const transfer =
  (name: keyof Transfers): ShellCommand['run'] =>
  async (session, operands, flags) =>
    (await import('../transfers.js'))[name](session, operands, flags);

export const COPY_COMMANDS: ShellCommand[] = [
  {
    name: 'cat',
    operands: ['<file>'],
    repeats: 0,
    summary: "print a file's bytes",
    example: '/etc/hostname',
    oneShot: 'read',
    prints: 'text',
    run: transfer('cat'),
  },
  {
    name: 'incp',
    operands: ['<host-source>', '<target>'],
    repeats: 0,
    flags: [RECURSIVE],
    summary: 'copy from the host into the image',
    example: '-r photos /home',
    oneShot: 'write',
    run: transfer('incp'),
  },
  {
    name: 'outcp',
    operands: ['<source>', '<host-target>'],
    repeats: 0,
    flags: [RECURSIVE],
    summary: 'copy from the image to the host',
    example: '-r /etc etc-copy',
    oneShot: 'read',
    run: transfer('outcp'),
  },
  {
    name: 'cp',
    operands: ['<source>', '<target>'],
    repeats: 0,
    flags: [
      { ...RECURSIVE, summary: 'copy a symlink as it is; a directory is copied either way' },
      ALWAYS_FORCED,
    ],
    summary: 'copy a file or a directory within the image',
    example: '/etc/fstab /etc/fstab.old',
    oneShot: 'write',
    run: transfer('cp'),
  },
  {
    name: 'xcp',
    operands: ['<first>', '<second>', '<target>'],
    summary: 'make a file of one file followed by another',
    example: 'head.txt body.txt whole.txt',
    run: transfer('xcp'),
  },
  {
    name: 'add',
    operands: ['<file>', '<addition>'],
    summary: 'append the second file to the first',
    example: 'log.txt today.txt',
    run: transfer('add'),
  },
];
