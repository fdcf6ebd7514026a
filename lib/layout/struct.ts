/**
 * On-disk structures as live views. A structure declares its fields once; an instance reads and
 * writes them in place, so bytes that no field covers are preserved. Integers are little-endian.
 */

export interface Field<T> {
  readonly offset: number;
  read(bytes: Buffer, at: number): T;
  write(bytes: Buffer, at: number, value: T): void;
}

interface IntegerField extends Field<number> {
  /** One more than the largest value. */
  readonly range: number;
}

// Buffer's own methods check their arguments at a cost that shows in every operation.
export const readU32 = (bytes: Uint8Array, at: number): number =>
  (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;

/** Keeps the low 32 bits. */
export function writeU32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}

/** Zeroes a range. */
export const clear = (bytes: Uint8Array, start?: number, end?: number): void =>
  void Uint8Array.prototype.fill.call(bytes, 0, start, end);

/** Bytes that equal themselves moved along by one are all alike. */
export const isZero = (bytes: Buffer): boolean =>
  bytes.length === 0 || (bytes[0] === 0 && bytes.compare(bytes, 0, bytes.length - 1, 1) === 0);

export function refuse(value: number, offset: number): never {
  throw new RangeError(`${value} does not fit the field at offset ${offset}`);
}

export const u8 = (offset: number): IntegerField => ({
  offset,
  range: 2 ** 8,
  read: (bytes, at) => bytes[at + offset],
  write(bytes, at, value) {
    if ((value & 0xff) !== value || at + offset >= bytes.length) refuse(value, offset);
    bytes[at + offset] = value;
  },
});

export const u16 = (offset: number): IntegerField => ({
  offset,
  range: 2 ** 16,
  read: (bytes, at) => bytes[at + offset] | (bytes[at + offset + 1] << 8),
  write(bytes, at, value) {
    if ((value & 0xffff) !== value || at + offset + 2 > bytes.length) refuse(value, offset);
    bytes[at + offset] = value;
    bytes[at + offset + 1] = value >> 8;
  },
});

export const u32 = (offset: number): IntegerField => ({
  offset,
  range: 2 ** 32,
  read: (bytes, at) => readU32(bytes, at + offset),
  write(bytes, at, value) {
    if (value >>> 0 !== value || at + offset + 4 > bytes.length) refuse(value, offset);
    writeU32(bytes, at + offset, value);
  },
});

/** Reads as a view. Writing pads with zeros. */
export const bytes = (offset: number, length: number): Field<Buffer> => ({
  offset,
  read: (source, at) => source.subarray(at + offset, at + offset + length),
  write(target, at, value) {
    const copied = value.copy(target, at + offset, 0, length);
    target.fill(0, at + offset + copied, at + offset + length);
  },
});

/** An integer that grew: its high part lies elsewhere, and is absent where the bytes end before it. */
export const split = (low: IntegerField, high: IntegerField): Field<number> => ({
  offset: low.offset,
  read: (bytes, at) =>
    low.read(bytes, at) + (at + high.offset < bytes.length ? high.read(bytes, at) * low.range : 0),
  write(bytes, at, value) {
    if (at + high.offset >= bytes.length) return low.write(bytes, at, value);
    low.write(bytes, at, value % low.range);
    high.write(bytes, at, Math.floor(value / low.range));
  },
});

type Values<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] extends Field<infer T> ? T : never };

export interface View {
  readonly bytes: Buffer;
  at: number;
}

export function struct<Fields extends Record<string, Field<unknown>>>(
  fields: Fields,
): new (bytes: Buffer, at?: number) => View & Values<Fields> {
  class Structure implements View {
    constructor(
      readonly bytes: Buffer,
      public at = 0,
    ) {}
  }
  for (const [name, field] of Object.entries(fields)) {
    Object.defineProperty(Structure.prototype, name, {
      get(this: View) {
        return field.read(this.bytes, this.at);
      },
      set(this: View, value: unknown) {
        field.write(this.bytes, this.at, value);
      },
    });
  }
  return Structure as new (bytes: Buffer, at?: number) => View & Values<Fields>;
}
