/**
 * FUSE's structures as live views of a buffer's words. Each structure has one view, which is moved to
 * where it is needed: serving a request then allocates none. A view is good until it is moved again.
 */

export interface Cursor {
  words: Uint32Array;
  /** In words. */
  at: number;
}

interface Accessor<T> {
  get(): T;
  set(value: T): void;
}

type Field<T> = (cursor: Cursor) => Accessor<T>;

export interface Message<View> {
  /** In bytes. */
  readonly size: number;
  readonly cursor: Cursor;
  readonly view: View;
}

const WORD = 2 ** 32;

export const u32 =
  (offset: number, index = offset / 4): Field<number> =>
  (cursor) => ({
    get: () => cursor.words[cursor.at + index],
    set: (value) => void (cursor.words[cursor.at + index] = value),
  });

export const u16 =
  (offset: number, index = offset >> 2, shift = (offset & 2) * 8): Field<number> =>
  (cursor) => ({
    get: () => (cursor.words[cursor.at + index] >>> shift) & 0xffff,
    set: (value) => void (cursor.words[cursor.at + index] |= value << shift),
  });

/** Exact within 2^53 of zero, which covers every size, time and cookie. */
export const i64 =
  (offset: number, index = offset / 4): Field<number> =>
  (cursor) => ({
    get() {
      const { words, at } = cursor;
      const high = words[at + index + 1] | 0;
      return high === 0 ? words[at + index] : words[at + index] + high * WORD;
    },
    set(value) {
      const { words, at } = cursor;
      words[at + index] = value;
      words[at + index + 1] = value >= 0 && value < WORD ? 0 : Math.floor(value / WORD);
    },
  });

type Values<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] extends Field<infer T> ? T : never };

export function message<Fields extends Record<string, Field<unknown>>>(
  size: number,
  fields: Fields,
): Message<Values<Fields>> {
  const cursor: Cursor = { words: new Uint32Array(), at: 0 };
  const accessors = Object.entries(fields).map(([name, field]) => [name, field(cursor)] as const);
  const prototype = Object.defineProperties({}, Object.fromEntries(accessors));
  return { size, cursor, view: Object.create(prototype) as Values<Fields> };
}

/** `offset` is in bytes. */
export function viewAt<View>({ cursor, view }: Message<View>, words: Uint32Array, offset: number): View {
  cursor.words = words;
  cursor.at = offset >> 2;
  return view;
}
