/** The MBR partition table, with its chain of logical partitions. Partitions are numbered as in Linux. */
import { CorruptionError } from '../errors.js';
import { struct, u16, u32, u8 } from '../layout/struct.js';

/** Returns `length` bytes of a disk from `position`, with zeros for any that lie past its end. */
export type Peek = (position: number, length: number) => Buffer;

/** `start` and `size` are in bytes. */
export interface Partition {
  readonly number: number;
  readonly start: number;
  readonly size: number;
  readonly label?: string;
}

const SECTOR = 512;
const BOOT_SIGNATURE = 0xaa55;
const ENTRY_OFFSETS = [0x1be, 0x1ce, 0x1de, 0x1ee];
const BOOTABLE = 0x80;
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const PROTECTIVE_TYPE = 0xee;
const FIRST_LOGICAL = 5;
const LONGEST_CHAIN = 256;

const BootRecord = struct({ signature: u16(0x1fe) });
class Entry extends struct({ status: u8(0x0), type: u8(0x4), firstSector: u32(0x8), sectors: u32(0xc) }) {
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
  return readEntries(peek, 0).some(({ type }) => type === PROTECTIVE_TYPE);
}

export function readMbr(peek: Peek): Partition[] {
  const place = (number: number, base: number, entry: Entry): Partition => ({
    number,
    start: (base + entry.firstSector) * SECTOR,
    size: entry.sectors * SECTOR,
  });
  const primaries = readEntries(peek, 0);
  const partitions = primaries.flatMap((entry, index) =>
    entry.holdsData ? [place(index + 1, 0, entry)] : [],
  );
  let number = FIRST_LOGICAL;
  for (const { firstSector } of primaries.filter((entry) => entry.isExtended)) {
    // A record places its partition relative to itself, and the next record relative to the first.
    for (let record = firstSector, links = 0; record > 0; links++) {
      if (links === LONGEST_CHAIN) throw new CorruptionError('its chain of logical partitions never ends');
      const entries = readEntries(peek, record * SECTOR);
      const logical = entries.find((entry) => entry.holdsData);
      const link = entries.find((entry) => entry.isExtended);
      if (logical) partitions.push(place(number++, record, logical));
      record = link ? firstSector + link.firstSector : 0;
    }
  }
  return partitions;
}
