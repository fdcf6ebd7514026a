/** The MBR partition table, with its chain of logical partitions. Partitions are numbered as in Linux. */
import { CorruptionError } from '../errors.js';
import { bytes, struct, u16, u32, u8 } from '../layout/struct.js';

/** Returns `length` bytes of a disk from `position`, with zeros for any that lie past its end. */
export type Peek = (position: number, length: number) => Buffer;

/** `start` and `size` are in bytes. */
export interface Partition {
  readonly number: number;
  readonly start: number;
  readonly size: number;
  readonly label?: string;
}

export const SECTOR = 512;
const BOOT_SIGNATURE = 0xaa55;
const ENTRY_OFFSETS = [0x1be, 0x1ce, 0x1de, 0x1ee];
const BOOTABLE = 0x80;
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const PROTECTIVE_TYPE = 0xee;
const FIRST_LOGICAL = 5;
const LONGEST_CHAIN = 256;

const BootRecord = struct({ signature: u16(0x1fe) });
class Entry extends struct({
  status: u8(0x0),
  firstAddress: bytes(0x1, 3),
  type: u8(0x4),
  lastAddress: bytes(0x5, 3),
  firstSector: u32(0x8),
  sectors: u32(0xc),
}) {
  get isProtective(): boolean {
    return this.type === PROTECTIVE_TYPE;
  }

  get isExtended(): boolean {
    return this.sectors > 0 && EXTENDED_TYPES.includes(this.type);
  }

  get holdsData(): boolean {
    return this.sectors > 0 && this.firstSector > 0 && !this.isExtended;
  }
}

/** None where the sector is no table. Boot code bears the same signature, but fails the status check. */
function readEntries(peek: Peek, position: number): Entry[] {
  const sector = peek(position, SECTOR);
  const entries = ENTRY_OFFSETS.map((offset) => new Entry(sector, offset));
  const plausible = entries.every(({ status }) => status === 0 || status === BOOTABLE);
  return plausible && new BootRecord(sector).signature === BOOT_SIGNATURE ? entries : [];
}

/** Whether the MBR only stands guard for a GPT. */
export function hasProtectiveMbr(peek: Peek): boolean {
  return readEntries(peek, 0).some((entry) => entry.isProtective);
}

/** An entry in its place. All in sectors from the start of the disk. */
export interface Slot {
  readonly entry: Entry;
  /** Where the table lies that holds the entry. */
  readonly record: number;
  readonly first: number;
  /** A link to the next record has none. */
  readonly number?: number;
}

/** The entries in use in the first sector. */
export function primarySlots(peek: Peek): Slot[] {
  return readEntries(peek, 0)
    .map((entry, index) => ({ entry, record: 0, first: entry.firstSector, number: index + 1 }))
    .filter(({ entry }) => entry.sectors > 0);
}

/** Every entry in use, each after those that lead to it. */
export function allSlots(peek: Peek): Slot[] {
  const slots = primarySlots(peek);
  let number = FIRST_LOGICAL;
  for (const { first } of slots.filter(({ entry }) => entry.isExtended)) {
    // A record places its partition relative to itself, and the next record relative to the first.
    for (let record = first, links = 0; record > 0; links++) {
      if (links === LONGEST_CHAIN) throw new CorruptionError('its chain of logical partitions never ends');
      const entries = readEntries(peek, record * SECTOR);
      const logical = entries.find((entry) => entry.holdsData);
      const link = entries.find((entry) => entry.isExtended);
      if (logical)
        slots.push({ entry: logical, record, first: record + logical.firstSector, number: number++ });
      if (link) slots.push({ entry: link, record, first: first + link.firstSector });
      record = link ? first + link.firstSector : 0;
    }
  }
  return slots;
}

export function readMbr(peek: Peek): Partition[] {
  return allSlots(peek)
    .filter(({ entry }) => entry.holdsData)
    .map(({ number, first, entry }) => ({
      number: number!,
      start: first * SECTOR,
      size: entry.sectors * SECTOR,
    }));
}
