/**
 * Moves the end of a GPT's last partition, and the backup table after it. A header and its table cannot be
 * written at once, so one copy changes only while the other is whole and where readers look for it. Moving
 * the backup changes nothing of the primary but its header, which is one sector.
 */
import zlib from 'node:zlib';
import type { Device } from '../../device/device.js';
import { CorruptionError } from '../../errors.js';
import { Entry, findGpt, Header, readGpt, readHeader } from '../gpt.js';
import { type Partition, primarySlots, type Slot } from '../mbr.js';
import { peekAt } from '../survey.js';
import { addressOf, shapeOf } from './chs.js';
import { endOf, MOST_SECTORS } from './mbr-editor.js';
import { notLast, store, type TableEditor } from './table-editor.js';

/** What a protective entry may give as its last address, however small the disk. */
const NO_ADDRESS = Buffer.of(0xff, 0xff, 0xff);

export class GptEditor implements TableEditor {
  readonly sectorSize: number;
  readonly tail: number;
  readonly reach: number;
  private readonly header: Header;
  private readonly table: Buffer;
  private readonly slots: Slot[];
  /** The MBR's entry that covers the disk. In a hybrid MBR it covers only the table, and stays as it is. */
  private readonly guard: Slot | undefined;
  /** A hybrid MBR's entry for the same partition. */
  private readonly twin: Slot | undefined;

  constructor(
    private readonly disk: Device,
    private readonly partition: Partition,
  ) {
    const peek = peekAt(disk);
    const { number, start } = partition;
    const { sectorSize, header, table } = findGpt(peek, disk.size);
    // Only the primary header knows where its table belongs. Boot code may lie in the usual place.
    const primary = readHeader(peek, 1, sectorSize);
    const tableEnd = (primary?.tableSector ?? 0) * sectorSize + table.length;
    if (!primary || primary.tableSector < 2 || tableEnd > start) {
      throw new CorruptionError(
        `the primary GPT header of ${disk.name} is damaged; repair it with sfdisk or gdisk`,
      );
    }
    this.header = Object.assign(header, {
      ownSector: 1,
      otherSector: primary.otherSector,
      tableSector: primary.tableSector,
    });
    this.table = table;
    this.sectorSize = sectorSize;
    this.tail = (Math.ceil(table.length / sectorSize) + 1) * sectorSize;

    const other = readGpt(peek, disk.size).find((it) => it.number !== number && it.start + it.size > start);
    if (other) throw notLast(disk, number, `partition ${other.number}`);
    const first = start / sectorSize;
    this.slots = primarySlots(peek);
    const reaching = this.slots.filter((slot) => endOf(slot) > first);
    this.twin = reaching.find((slot) => slot.first === first && !slot.entry.isProtective);
    this.guard = (this.slots.length === 1 ? this.slots : reaching).find(
      (slot) => slot.entry.isProtective && slot.first < first,
    );
    const stranger = reaching.find((slot) => slot !== this.twin && slot !== this.guard);
    if (stranger) throw notLast(disk, number, `entry ${stranger.number} of its hybrid MBR`);
    this.reach = this.twin ? MOST_SECTORS * sectorSize : Infinity;
  }

  /** The backup may be the only whole copy, and is found only at the end of the disk. */
  settle(): void {
    this.storeCopy(this.header);
  }

  setEnd(end: number, diskSize: number): void {
    const { disk, header, table, sectorSize } = this;
    this.placeBackup(disk.size);
    new Entry(table, (this.partition.number - 1) * header.entrySize).lastSector = end / sectorSize - 1;
    header.tableChecksum = zlib.crc32(table);
    this.placeBackup(disk.size);
    if (diskSize < disk.size) this.placeBackup(diskSize);
    this.updateMbr(end / sectorSize, Math.floor(diskSize / sectorSize));
  }

  /** Writes the backup for a disk of this size, and then the primary that points to it. */
  private placeBackup(diskSize: number): void {
    const { header, sectorSize } = this;
    const sectors = Math.floor(diskSize / sectorSize);
    const tableSector = sectors - this.tail / sectorSize;
    Object.assign(header, { otherSector: sectors - 1, lastUsableSector: tableSector - 1 });
    const backup = new Header(Buffer.from(header.bytes));
    this.storeCopy(Object.assign(backup, { ownSector: sectors - 1, otherSector: 1, tableSector }));
    this.storeCopy(header);
  }

  private storeCopy(header: Header): void {
    header.seal();
    store(this.disk, this.table, header.tableSector * this.sectorSize);
    store(this.disk, header.bytes, header.ownSector * this.sectorSize);
  }

  private updateMbr(partitionEnd: number, diskEnd: number): void {
    const { slots, guard, twin } = this;
    const shape = shapeOf(slots);
    const stretch = ({ entry, first }: Slot, end: number): void => {
      entry.sectors = Math.min(end - first, MOST_SECTORS);
      if (!entry.lastAddress.equals(NO_ADDRESS)) entry.lastAddress = addressOf(end - 1, shape);
    };
    if (guard) stretch(guard, diskEnd);
    if (twin) stretch(twin, partitionEnd);
    if (slots.length > 0) store(this.disk, slots[0].entry.bytes, 0);
  }
}
