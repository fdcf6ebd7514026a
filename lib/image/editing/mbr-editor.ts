/**
 * Moves the end of an MBR's last partition. Each record is one sector, which is written whole or not at all.
 * A logical partition lies within the link to it and within the extended partition, so these grow before
 * it and shrink after it.
 */
import type { Device } from '../../device/device.js';
import { allSlots, type Partition, SECTOR, type Slot } from '../mbr.js';
import { peekAt } from '../survey.js';
import { addressOf, shapeOf } from './chs.js';
import { notLast, store, type TableEditor } from './table-editor.js';

/** Sector numbers and counts have 32 bits. */
export const MOST_SECTORS = 2 ** 32 - 1;

export const endOf = ({ first, entry }: Slot): number => first + entry.sectors;

export function mbrEditor(disk: Device, { number }: Partition): TableEditor {
  const slots = allSlots(peekAt(disk));
  const own = slots.find((slot) => slot.number === number)!;
  const surrounds = (slot: Slot): boolean =>
    slot.entry.isExtended &&
    slot.first <= own.record &&
    (slot.first === own.record || endOf(slot) > own.first);
  const nested = [...slots.filter((slot) => own.record > 0 && surrounds(slot)), own];
  const others = slots.filter((slot) => !nested.includes(slot) && endOf(slot) > own.first);
  if (others.length > 0) {
    const other = others.find((slot) => slot.number)?.number;
    throw notLast(disk, number, other ? `partition ${other}` : 'a record of the extended partition');
  }
  return {
    sectorSize: SECTOR,
    tail: 0,
    reach: MOST_SECTORS * SECTOR,
    setEnd(endByte) {
      const end = endByte / SECTOR;
      const lastAddress = addressOf(end - 1, shapeOf(slots));
      const growing = nested.filter((slot) => endOf(slot) < end);
      const shrinking = nested.filter((slot) => endOf(slot) > end).reverse();
      for (const { entry, first, record } of [...growing, ...shrinking]) {
        Object.assign(entry, { sectors: end - first, lastAddress });
        store(disk, entry.bytes, record * SECTOR);
      }
    },
  };
}
