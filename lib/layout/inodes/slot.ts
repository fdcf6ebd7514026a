/**
 * The fields of an inode's slot: 128 bytes that every revision has, then `extraSize` bytes of later ones.
 *
 * Every request reads dozens of them. V8 compiles an accessor for all the classes that it has seen, so
 * these serve the inode alone, in place of those that the other structures share.
 */
import { refuse } from '../struct.js';

export const BASE_INODE_SIZE = 128;

export interface Timestamp {
  readonly seconds: number;
  readonly nanoseconds: number;
}

interface Accessor<T> {
  get(this: Slot): T;
  set(this: Slot, value: T): void;
}

const WORD = 2 ** 32;
const EXTRA_SIZE_OFFSET = 0x80;

const u16 = (offset: number): Accessor<number> => ({
  get() {
    return this.view.getUint16(offset, true);
  },
  set(value) {
    if ((value & 0xffff) !== value) refuse(value, offset);
    this.view.setUint16(offset, value, true);
  },
});

const u32 = (offset: number): Accessor<number> => ({
  get() {
    return this.view.getUint32(offset, true);
  },
  set(value) {
    if (value >>> 0 !== value) refuse(value, offset);
    this.view.setUint32(offset, value, true);
  },
});

/** Numbers that grew have their high part elsewhere. */
const splitU32 = (low: number, high: number): Accessor<number> => ({
  get() {
    return this.view.getUint16(low, true) + this.view.getUint16(high, true) * 0x10000;
  },
  set(value) {
    if (value >>> 0 !== value) refuse(value, low);
    this.view.setUint16(low, value, true);
    this.view.setUint16(high, value >>> 16, true);
  },
});

const splitWide = (low: number, high: number, highBits: 16 | 32): Accessor<number> => {
  const range = WORD * 2 ** highBits;
  return {
    get() {
      const { view } = this;
      const above = highBits === 32 ? view.getUint32(high, true) : view.getUint16(high, true);
      return above === 0 ? view.getUint32(low, true) : view.getUint32(low, true) + above * WORD;
    },
    set(value) {
      if (!(value >= 0 && value < range && value % 1 === 0)) refuse(value, low);
      this.view.setUint32(low, value, true);
      if (highBits === 32) this.view.setUint32(high, value / WORD, true);
      else this.view.setUint16(high, value / WORD, true);
    },
  };
};

/** Signed seconds. The extra word, where there is room, adds two high bits and the nanoseconds. */
const timestamp = (offset: number, extraOffset: number): Accessor<Timestamp> => ({
  get() {
    const extra = this.reaches(extraOffset + 4) ? this.view.getUint32(extraOffset, true) : 0;
    const low = this.view.getInt32(offset, true);
    return { seconds: extra & 3 ? low + (extra & 3) * WORD : low, nanoseconds: extra >>> 2 };
  },
  set({ seconds, nanoseconds }) {
    const wide = this.reaches(extraOffset + 4);
    const latest = (wide ? 4 * WORD : WORD) - 2 ** 31 - 1;
    const stored = seconds < -(2 ** 31) ? -(2 ** 31) : seconds > latest ? latest : seconds;
    this.view.setUint32(offset, stored, true);
    if (!wide) return;
    const epoch = (stored - (stored | 0)) / WORD;
    this.view.setUint32(extraOffset, (stored === seconds ? nanoseconds * 4 : 0) + epoch, true);
  },
});

const FIELDS = {
  mode: u16(0x0),
  uid: splitU32(0x2, 0x78),
  size: splitWide(0x4, 0x6c, 32),
  atime: timestamp(0x8, 0x8c),
  ctime: timestamp(0xc, 0x84),
  mtime: timestamp(0x10, 0x88),
  /** For an inode on the orphan list, the next orphan instead. */
  deletionTime: u32(0x14),
  gid: splitU32(0x18, 0x7a),
  linkCount: u16(0x1a),
  sectors: splitWide(0x1c, 0x74, 16),
  flags: u32(0x20),
  narrowDevice: u32(0x28),
  wideDevice: u32(0x2c),
  generation: u32(0x64),
  attributeBlock: splitWide(0x68, 0x76, 16),
  checksumLow: u16(0x7c),
  /** This and what follows exist only in inodes larger than BASE_INODE_SIZE. */
  extraSize: {
    ...u16(EXTRA_SIZE_OFFSET),
    get(this: Slot): number {
      return this.isLarge ? this.view.getUint16(EXTRA_SIZE_OFFSET, true) : 0;
    },
  },
  checksumHigh: u16(0x82),
  birthTime: timestamp(0x90, 0x94),
};

/** Where the extra fields end that are there or not as a whole. */
export const FIELD_END = { checksumHigh: 0x84, birthTime: 0x94 };

class Slot {
  readonly view: DataView;
  readonly isLarge: boolean;

  constructor(readonly bytes: Buffer) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.isLarge = bytes.length > BASE_INODE_SIZE;
  }

  /** Whether the extra fields go as far as `end`. */
  reaches(end: number): boolean {
    return this.isLarge && BASE_INODE_SIZE + this.view.getUint16(EXTRA_SIZE_OFFSET, true) >= end;
  }
}
Object.defineProperties(Slot.prototype, FIELDS);

type Values = { -readonly [Name in keyof typeof FIELDS]: ReturnType<(typeof FIELDS)[Name]['get']> };

export const InodeSlot = Slot as new (bytes: Buffer) => Slot & Values;
