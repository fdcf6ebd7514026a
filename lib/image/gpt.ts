/** The GUID partition table. A copy counts only if both of its CRCs hold; the backup stands in for the primary. */
import zlib from 'node:zlib';
import { CorruptionError } from '../errors.js';
import type { Partition, Peek } from './mbr.js';
import { bytes, isZero, split, struct, u32 } from '../layout/struct.js';

const SECTOR_SIZES = [512, 4096];
const SIGNATURE = Buffer.from('EFI PART');
const LEAST_HEADER_SIZE = 92;
const LEAST_ENTRY_SIZE = 128;
const LARGEST_TABLE = 2 ** 22;

const u64 = (offset: number) => split(u32(offset), u32(offset + 4));

export class Header extends struct({
  signature: bytes(0x0, 8),
  headerSize: u32(0xc),
  checksum: u32(0x10),
  ownSector: u64(0x18),
  otherSector: u64(0x20),
  lastUsableSector: u64(0x30),
  tableSector: u64(0x48),
  entryCount: u32(0x50),
  entrySize: u32(0x54),
  tableChecksum: u32(0x58),
}) {
  seal(): void {
    this.checksum = 0;
    this.checksum = zlib.crc32(this.bytes.subarray(0, this.headerSize));
  }
}

export const Entry = struct({
  type: bytes(0x0, 16),
  firstSector: u64(0x20),
  lastSector: u64(0x28),
  label: bytes(0x38, 72),
});

export interface GptCopy {
  readonly sectorSize: number;
  readonly header: Header;
  readonly table: Buffer;
}

export function findGpt(peek: Peek, diskSize: number): GptCopy {
  for (const backup of [false, true]) {
    for (const sectorSize of SECTOR_SIZES) {
      const sector = backup ? Math.max(1, Math.floor(diskSize / sectorSize) - 1) : 1;
      const header = readHeader(peek, sector, sectorSize);
      if (!header) continue;
      const table = peek(header.tableSector * sectorSize, header.entryCount * header.entrySize);
      if (zlib.crc32(table) === header.tableChecksum) return { sectorSize, header, table };
    }
  }
  throw new CorruptionError('both copies of its GPT are missing or fail their checksums');
}

export function readHeader(peek: Peek, sector: number, sectorSize: number): Header | undefined {
  const header = new Header(peek(sector * sectorSize, sectorSize));
  const { checksum, headerSize, entryCount, entrySize } = header;
  header.seal();
  const sound =
    header.signature.equals(SIGNATURE) &&
    headerSize >= LEAST_HEADER_SIZE &&
    checksum === header.checksum &&
    header.ownSector === sector &&
    entrySize >= LEAST_ENTRY_SIZE &&
    entryCount * entrySize <= LARGEST_TABLE;
  return sound ? header : undefined;
}

export function readGpt(peek: Peek, diskSize: number): Partition[] {
  const { sectorSize, header, table } = findGpt(peek, diskSize);
  const { entryCount, entrySize } = header;
  const partitions: Partition[] = [];
  for (let number = 1; number <= entryCount; number++) {
    const { type, firstSector, lastSector, label } = new Entry(table, (number - 1) * entrySize);
    if (isZero(type)) continue;
    if (firstSector <= 1 || lastSector < firstSector) {
      throw new CorruptionError(`partition ${number} of its GPT has impossible bounds`);
    }
    partitions.push({
      number,
      start: firstSector * sectorSize,
      size: (lastSector - firstSector + 1) * sectorSize,
      label: label.toString('utf16le').split('\0')[0],
    });
  }
  return partitions;
}
