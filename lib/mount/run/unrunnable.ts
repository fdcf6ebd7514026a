/** The kernel gives one bare errno for a program that it cannot start. The file's first bytes say more. */
import fs from 'node:fs';

const HEAD_SIZE = 4096;
const MOST_INTERPRETERS = 4;
const ELF = { magic: '\x7fELF', byteOrder: 5, bigEndian: 2, machine: 18 };
/** By ELF's numbers, with the names that QEMU gives them. */
const PROCESSORS: Partial<Record<number, string>> = {
  3: 'i386',
  8: 'mips',
  20: 'ppc',
  21: 'ppc64',
  22: 's390x',
  40: 'arm',
  62: 'x86_64',
  183: 'aarch64',
  243: 'riscv',
  258: 'loongarch64',
};

function headOf(file: Buffer | string): Buffer {
  const head = Buffer.alloc(HEAD_SIZE);
  try {
    const descriptor = fs.openSync(file, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    fs.readSync(descriptor, head);
    fs.closeSync(descriptor);
  } catch {
    // What cannot be read tells nothing.
  }
  return head;
}

function machineOf(head: Buffer): number | undefined {
  if (!head.toString('latin1').startsWith(ELF.magic)) return undefined;
  return head[ELF.byteOrder] === ELF.bigEndian
    ? head.readUInt16BE(ELF.machine)
    : head.readUInt16LE(ELF.machine);
}

/** Read now, while the host's files are in reach. */
const OWN_MACHINE = machineOf(headOf(process.execPath));

export function whyUnrunnable(file: Buffer | string, depth = 0): string | undefined {
  const head = headOf(file);
  const machine = machineOf(head);
  if (machine !== undefined && machine !== OWN_MACHINE) {
    return (
      `it is a program for ${PROCESSORS[machine] ?? `processor type ${machine}`}, and the host has no emulator ` +
      'for that; install qemu-user-static, which registers one with binfmt_misc (it needs the flag F)'
    );
  }
  // An ELF file's loader is named right after its program headers.
  const pattern = machine === undefined ? /^#![ \t]*([^\0 \t\n]+)/ : /(\/[\w./-]*\/ld[\w.-]+)\0/;
  const interpreter = pattern.exec(head.toString())?.[1];
  if (interpreter === undefined) return undefined;
  if (!fs.existsSync(interpreter)) return `its interpreter ${interpreter} does not exist`;
  const reason = depth < MOST_INTERPRETERS && whyUnrunnable(interpreter, depth + 1);
  return reason && machine === undefined ? `it needs ${interpreter}, but ${reason}` : undefined;
}
