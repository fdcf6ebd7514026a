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

const Header = struct({
  signature: bytes(0x0, 8),
  headerSize: u32(0xc),
  checksum: u32(0x10),
  ownSector: u64(0x18),
  tableSector: u64(0x48),
  entryCount: u32(0x50),
  entrySize: u32(0x54),
  tableChecksum: u32(0x58),
});

const Entry = struct({
  type: bytes(0x0, 16),
  firstSector: u64(0x20),
  lastSector: u64(0x28),
  label: bytes(0x38, 72),
});

export function readGpt(peek: Peek, diskSize: number): Partition[] {
  for (const backup of [false, true]) {
    for (const sectorSize of SECTOR_SIZES) {
      const sector = backup ? Math.max(1, Math.floor(diskSize / sectorSize) - 1) : 1;
      const partitions = readCopy(peek, sector, sectorSize);
      if (partitions) return partitions;
    }
  }
  throw new CorruptionError('both copies of its GPT are missing or fail their checksums');
}

function readCopy(peek: Peek, sector: number, sectorSize: number): Partition[] | undefined {
  const header = new Header(peek(sector * sectorSize, sectorSize));
  const { checksum, headerSize, entryCount, entrySize } = header;
  header.checksum = 0;
  const sound =
    header.signature.equals(SIGNATURE) &&
    headerSize >= LEAST_HEADER_SIZE &&
    checksum === zlib.crc32(header.bytes.subarray(0, headerSize)) &&
    header.ownSector === sector &&
    entrySize >= LEAST_ENTRY_SIZE &&
    entryCount * entrySize <= LARGEST_TABLE;
  if (!sound) return undefined;
  const table = peek(header.tableSector * sectorSize, entryCount * entrySize);
  if (zlib.crc32(table) !== header.tableChecksum) return undefined;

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
