/**
 * Gathers the entries of a directory that has nothing wrong with it. This is for checking millions of
 * names, so it makes no objects. It may only ever err by calling a sound directory not plain.
 */
import { MAX_NAME_LENGTH, recordLength, recordSize, TYPES_BY_CODE } from './entry.js';
import type { NameHash } from './name-hash.js';

// The fields of `DirectoryRecord`.
const NAME_LENGTH = 6;
const TYPE_CODE = 7;
const NAME = 8;
const SLASH = 0x2f;
const PERIOD = 0x2e;
const FNV_PRIME = 0x01000193;
/** What is kept of an entry: its inode, its type, and two hashes of its name. */
const STRIDE = 4;

const TYPE_OF_ANY_CODE = new Uint16Array(256);
TYPE_OF_ANY_CODE.set(TYPES_BY_CODE);

export class PlainEntries {
  count = 0;
  private entries = new Int32Array(1024 * STRIDE);
  private buckets = new Int32Array(0);
  private readonly name = Buffer.alloc(MAX_NAME_LENGTH);
  private readonly namesByLength = Array.from({ length: MAX_NAME_LENGTH + 1 }, (_, length) =>
    this.name.subarray(0, length),
  );

  constructor(
    private readonly inodeCount: number,
    private readonly hasTypes: boolean,
  ) {}

  inode(index: number): number {
    return this.entries[index * STRIDE] >>> 0;
  }

  type(index: number): number {
    return this.entries[index * STRIDE + 1];
  }

  /** Adds a chain of records without "." and "..". With `hash`, the names must fall from `least` to `limit`. */
  add(data: Buffer, start: number, end: number, hash?: NameHash, least = 0, limit = 0): boolean {
    if (this.count * STRIDE + end > this.entries.length) {
      const larger = new Int32Array(2 * (this.entries.length + end));
      larger.set(this.entries);
      this.entries = larger;
    }
    const { entries, name } = this;
    for (let at = start, length; at < end; at += length) {
      if (at + NAME > end) return false;
      const inode = data[at] | (data[at + 1] << 8) | (data[at + 2] << 16) | (data[at + 3] << 24);
      const nameLength = data[at + NAME_LENGTH];
      const typeCode = data[at + TYPE_CODE];
      length = recordLength.read(data, at);
      if (length & 3 || length < recordSize(nameLength || 1) || at + length > end) return false;
      if (inode === 0) continue;
      if (inode >>> 0 > this.inodeCount || nameLength === 0) return false;
      if (typeCode !== 0 && (!this.hasTypes || TYPE_OF_ANY_CODE[typeCode] === 0)) return false;

      let digest = nameLength;
      for (let index = 0; index < nameLength; index++) {
        const byte = (name[index] = data[at + NAME + index]);
        if (byte === 0 || byte === SLASH) return false;
        digest = Math.imul(digest ^ byte, FNV_PRIME);
      }
      if (nameLength <= 2 && name[0] === PERIOD && name[nameLength - 1] === PERIOD) return false;
      const order = hash ? hash(this.namesByLength[nameLength]) : 0;
      if (hash && (order < least || order >= limit)) return false;
      const slot = this.count++ * STRIDE;
      entries[slot] = inode;
      entries[slot + 1] = TYPE_OF_ANY_CODE[typeCode];
      entries[slot + 2] = digest ^ (digest >>> 15);
      entries[slot + 3] = order;
    }
    return true;
  }

  /** Whether no two names hash alike. */
  get areDistinct(): boolean {
    const size = 2 << (32 - Math.clz32(this.count));
    if (size > this.buckets.length) this.buckets = new Int32Array(size);
    const { entries, buckets } = this;
    buckets.fill(0, 0, size);
    for (let digest = 2; digest < this.count * STRIDE; digest += STRIDE) {
      let bucket = entries[digest] & (size - 1);
      for (let other; (other = buckets[bucket]) !== 0; bucket = (bucket + 1) & (size - 1)) {
        if (entries[other] === entries[digest] && entries[other + 1] === entries[digest + 1]) return false;
      }
      buckets[bucket] = digest;
    }
    return true;
  }
}
