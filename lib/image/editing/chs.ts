/**
 * The cylinder, head and sector that an MBR gives beside each sector number, for old firmware. The disk's
 * shape is written nowhere, so it is worked out from the addresses that are there.
 */
import type { Slot } from '../mbr.js';

const LAST_CYLINDER = 1023;
const MOST = { heads: 255, sectors: 63 };

type Shape = typeof MOST;

const cylinderOf = (address: Buffer): number => ((address[1] & 0xc0) << 2) | address[2];

/** The shape that explains every address; failing that, the usual one. */
export function shapeOf(slots: readonly Slot[]): Shape {
  const known = slots
    .filter(({ entry }) => !entry.isProtective)
    .flatMap(({ entry, first }) => [
      { address: entry.firstAddress, sector: first },
      { address: entry.lastAddress, sector: first + entry.sectors - 1 },
    ])
    .filter(({ address }) => cylinderOf(address) < LAST_CYLINDER);
  for (let sectors = MOST.sectors; sectors > 0; sectors--) {
    for (let heads = MOST.heads; heads > 0; heads--) {
      const shape = { heads, sectors };
      if (known.every(({ address, sector }) => address.equals(addressOf(sector, shape)))) return shape;
    }
  }
  return MOST;
}

/** A sector that is out of reach gets the last address that there is. */
export function addressOf(sector: number, { heads, sectors }: Shape): Buffer {
  const reached = Math.min(sector, (LAST_CYLINDER + 1) * heads * sectors - 1);
  const track = Math.floor(reached / sectors);
  const cylinder = Math.floor(track / heads);
  return Buffer.of(track % heads, ((reached % sectors) + 1) | ((cylinder >> 8) << 6), cylinder & 0xff);
}
