/**
 * The 512-byte header of a tar member, as V7, ustar and GNU tar have it. Text is bytes that end at a
 * NUL. A number is octal digits or, with its first bit set, big-endian two's complement.
 */
import { FILE_TYPE } from '../layout/inodes/inode.js';
import { type Field, struct } from '../layout/struct.js';

export const TAR_BLOCK = 512;
export const TAR_NAME_LENGTH = 100;

export const MEMBER = {
  file: '0',
  hardLink: '1',
  symlink: '2',
  character: '3',
  block: '4',
  directory: '5',
  fifo: '6',
  contiguous: '7',
  pax: 'x',
  solarisPax: 'X',
  globalPax: 'g',
  longName: 'L',
  longTarget: 'K',
  sparse: 'S',
  listedDirectory: 'D',
  volumeLabel: 'V',
} as const;

/** The first member type of each file type is the one to write. */
export const FILE_TYPE_OF_MEMBER = new Map<string, number>([
  [MEMBER.file, FILE_TYPE.file],
  [MEMBER.symlink, FILE_TYPE.symlink],
  [MEMBER.character, FILE_TYPE.character],
  [MEMBER.block, FILE_TYPE.block],
  [MEMBER.directory, FILE_TYPE.directory],
  [MEMBER.fifo, FILE_TYPE.fifo],
  [MEMBER.contiguous, FILE_TYPE.file],
  [MEMBER.sparse, FILE_TYPE.file],
  [MEMBER.listedDirectory, FILE_TYPE.directory],
]);

const USTAR_MAGIC = 'ustar\x0000';
const BINARY_MARK = 0x80;
const SPACE = 0x20;

export const tarPadding = (length: number): number => (TAR_BLOCK - (length % TAR_BLOCK)) % TAR_BLOCK;

/** One character a byte. */
const text = (offset: number, length: number): Field<string> => ({
  offset,
  read(bytes, at) {
    let end = at + offset;
    while (end < at + offset + length && bytes[end] !== 0) end++;
    return bytes.toString('latin1', at + offset, end);
  },
  write: (bytes, at, value) => void bytes.write(value, at + offset, length, 'latin1'),
});

/** Reads as NaN if it is malformed. */
function numeric(offset: number, length: number): Field<number> {
  const digits = text(offset, length);
  return {
    offset,
    read(bytes, at) {
      if (bytes[at + offset] & BINARY_MARK) {
        const hex = bytes.toString('hex', at + offset, at + offset + length);
        return Number(BigInt.asIntN(8 * length - 1, BigInt(`0x${hex}`)));
      }
      const octal = digits.read(bytes, at).trim();
      return /^[0-7]*$/.test(octal) ? parseInt(`0${octal}`, 8) : NaN;
    },
    write: (bytes, at, value) => digits.write(bytes, at, value.toString(8).padStart(length - 1, '0')),
  };
}

/** One more than the largest value that octal digits give these fields. */
export const OCTAL_LIMIT = { id: 8 ** 7, size: 8 ** 11, time: 8 ** 11 };

const checksum = numeric(148, 8);
const CHECKSUM_END = 156;
const magic = { offset: 257, end: 265 };

export class TarHeader extends struct({
  name: text(0, TAR_NAME_LENGTH),
  mode: numeric(100, 8),
  uid: numeric(108, 8),
  gid: numeric(116, 8),
  size: numeric(124, 12),
  mtime: numeric(136, 12),
  type: text(156, 1),
  target: text(157, TAR_NAME_LENGTH),
  major: numeric(329, 8),
  minor: numeric(337, 8),
  /** Only in ustar. GNU tar keeps other things here. */
  prefix: text(345, 155),
  /** Only in a GNU sparse member. */
  expandedSize: numeric(483, 12),
}) {
  get path(): string {
    const isUstar = this.bytes.toString('latin1', magic.offset, magic.end) === USTAR_MAGIC;
    return isUstar && this.prefix ? `${this.prefix}/${this.name}` : this.name;
  }

  /** Some old programs summed signed bytes. */
  get intact(): boolean {
    const stored = checksum.read(this.bytes, 0);
    return stored === sum(this.bytes) || stored === sum(new Int8Array(this.bytes));
  }

  seal(): void {
    this.bytes.write(USTAR_MAGIC, magic.offset, 'latin1');
    checksum.write(this.bytes, 0, sum(this.bytes));
  }
}

function sum(header: Uint8Array | Int8Array): number {
  let total = 0;
  for (let at = 0; at < TAR_BLOCK; at++) {
    total += at >= checksum.offset && at < CHECKSUM_END ? SPACE : header[at];
  }
  return total;
}

class SparseSlot extends struct({ start: numeric(0, 12), length: numeric(12, 12) }) {}
const SPARSE_SLOT_SIZE = 24;
/** A byte after the slots says whether another block of them follows. */
const SPARSE_SLOTS = { header: { offset: 386, count: 4 }, extension: { offset: 0, count: 21 } };

/** The starts and lengths, in turn, that one block of a GNU sparse member lists. */
export function readSparseSlots(block: Buffer, kind: keyof typeof SPARSE_SLOTS) {
  const { offset, count } = SPARSE_SLOTS[kind];
  const end = offset + count * SPARSE_SLOT_SIZE;
  const numbers: number[] = [];
  for (const slot = new SparseSlot(block, offset); slot.at < end && block[slot.at] !== 0;) {
    numbers.push(slot.start, slot.length);
    slot.at += SPARSE_SLOT_SIZE;
  }
  return { numbers, continues: block[end] !== 0 };
}
