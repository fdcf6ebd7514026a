/**
 * Extended attributes. They lie in the spare end of the inode and in one block, which inodes may
 * share. Both places hold a table of entries that grows up and values that grow down towards it.
 * A change rewrites the whole place from a list, so there are never gaps. With ea_inode, an entry may
 * name an inode that holds its value instead.
 */
import { CorruptionError } from '../../errors.js';
import { crc32c, crc32cWord } from '../checksum.js';
import { BASE_INODE_SIZE, type Inode } from './inode.js';
import { struct, u16, u32, u8 } from '../struct.js';
import { type XattrKey, INLINE_DATA_KEY, sameKey } from './xattr-name.js';

export interface ExternalValue {
  readonly inode: number;
  readonly size: number;
  /** The entry's, which covers the name and the hash of the value. */
  readonly hash: number;
}

export interface Xattr extends XattrKey {
  /** Empty where the value is external. */
  readonly value: Buffer;
  readonly external?: ExternalValue;
}

interface StoredXattr extends Xattr {
  readonly hash: number;
}

const MAGIC = 0xea020000;
const WORD = 4;
const ENTRY_SIZE = 16;
const HEADER_SIZE = 32;
/** Linux writes 64 KiB at most, but takes this much for sound. */
const LARGEST_EXTERNAL = 2 ** 24;
const EMPTY = Buffer.alloc(0);

class Entry extends struct({
  suffixLength: u8(0),
  index: u8(1),
  valueOffset: u16(2),
  valueInode: u32(4),
  valueSize: u32(8),
  hash: u32(12),
}) {}

const padded = (length: number): number => Math.ceil(length / WORD) * WORD;
const mix = (hash: number, bits: number, value: number): number =>
  ((hash << bits) ^ (hash >>> (32 - bits)) ^ value) >>> 0;

/** With the word that ends the table. */
const spaceFor = (xattrs: readonly Xattr[]): number =>
  xattrs.reduce(
    (sum, { suffix, value }) => sum + ENTRY_SIZE + padded(suffix.length) + padded(value.length),
    WORD,
  );

/** Older writers took the name's bytes as signed. */
function entryHash({ suffix, value, external }: Xattr, signed = false): number {
  if (external) return external.hash;
  let hash = suffix.reduce((sum, byte) => mix(sum, 5, signed ? (byte << 24) >> 24 : byte), 0);
  for (let at = 0; at < value.length; at += WORD) {
    hash = mix(hash, 16, value.readUIntLE(at, Math.min(WORD, value.length - at)));
  }
  return hash;
}

function externalHash({ index, suffix }: XattrKey, valueHash: number, signed = false): number {
  const value = Buffer.alloc(WORD);
  value.writeUInt32LE(valueHash);
  return entryHash({ index, suffix, value }, signed);
}

/** The entry for a value that `inode` holds. */
export function externalXattr(key: XattrKey, inode: number, size: number, valueHash: number): Xattr {
  const { index, suffix } = key;
  return { index, suffix, value: EMPTY, external: { inode, size, hash: externalHash(key, valueHash) } };
}

export const matchesValueHash = (xattr: Xattr, valueHash: number): boolean =>
  [false, true].some((signed) => xattr.external?.hash === externalHash(xattr, valueHash, signed));

/** An owner counts the blocks of its external values as its own, even of those that it shares. */
export const externalBlocks = (xattrs: readonly Xattr[], blockSize: number): number =>
  xattrs.reduce((sum, { external }) => sum + Math.ceil((external?.size ?? 0) / blockSize), 0);

/** Changes the entry of an attribute that was read from the disk, in place. */
export function moveExternalValue({ suffix }: Xattr, inode: number): void {
  new Entry(Buffer.from(suffix.buffer, suffix.byteOffset - ENTRY_SIZE, ENTRY_SIZE)).valueInode = inode;
}

/** An entry table that starts at `first`. Value offsets count from the start of `bytes`. */
class Table {
  constructor(
    private readonly bytes: Buffer,
    private readonly first: number,
    private readonly place: string,
  ) {}

  read(): StoredXattr[] {
    return this.parse((fault) => {
      throw new CorruptionError(`the extended attributes in ${this.place} are damaged: ${fault}`);
    });
  }

  /** Leaves out what it objects to, if `object` returns. */
  parse(object: (fault: string) => void): StoredXattr[] {
    const { bytes } = this;
    const entries: Entry[] = [];
    let end = this.first;
    while (end + WORD <= bytes.length && bytes.readUInt32LE(end) !== 0) {
      const entry = new Entry(bytes, end);
      end += ENTRY_SIZE + padded(entry.suffixLength);
      if (end <= bytes.length) entries.push(entry);
    }
    if (end + WORD > bytes.length) object('the table has no end');
    return entries.flatMap(({ at, index, suffixLength, valueOffset, valueInode, valueSize, hash }) => {
      const suffix = bytes.subarray(at + ENTRY_SIZE, at + ENTRY_SIZE + suffixLength);
      const inside = valueOffset >= end + WORD && valueOffset + padded(valueSize) <= bytes.length;
      const external = valueInode === 0 ? undefined : { inode: valueInode, size: valueSize, hash };
      const isPossible = external
        ? valueSize > 0 && valueSize <= LARGEST_EXTERNAL && !sameKey({ index, suffix }, INLINE_DATA_KEY)
        : valueSize === 0 || inside;
      if (!isPossible) object('a value is out of bounds');
      else if (suffix.includes(0)) object('a name holds a NUL');
      else if (external) return { index, suffix, value: EMPTY, external, hash };
      else return { index, suffix, value: bytes.subarray(valueOffset, valueOffset + valueSize), hash };
      return [];
    });
  }

  fits(xattrs: readonly Xattr[]): boolean {
    return this.first + spaceFor(xattrs) <= this.bytes.length;
  }

  /** `xattrs` may be views of this very table. */
  write(xattrs: readonly Xattr[], hashed: boolean): void {
    const fresh = Buffer.alloc(this.bytes.length);
    let [at, valueOffset] = [this.first, fresh.length];
    for (const xattr of xattrs) {
      const { index, suffix, value, external } = xattr;
      valueOffset -= padded(value.length);
      Object.assign(new Entry(fresh, at), {
        index,
        suffixLength: suffix.length,
        valueOffset: value.length > 0 ? valueOffset : 0,
        valueInode: external?.inode ?? 0,
        valueSize: external?.size ?? value.length,
        hash: hashed || external ? entryHash(xattr) : 0,
      });
      suffix.copy(fresh, at + ENTRY_SIZE);
      value.copy(fresh, valueOffset);
      at += ENTRY_SIZE + padded(suffix.length);
    }
    fresh.copy(this.bytes, this.first, this.first);
  }

  /** Whether the hashes are right and no values overlap. In an inode, hashes are optional. */
  isConsistent(hashed: boolean): boolean {
    const xattrs = this.read();
    const values = xattrs
      .map(({ value }) => value)
      .filter(({ length }) => length > 0)
      .sort((a, b) => a.byteOffset - b.byteOffset);
    const hashFits = (xattr: StoredXattr) =>
      (!hashed && xattr.hash === 0) || [entryHash(xattr), entryHash(xattr, true)].includes(xattr.hash);
    const endsInTime = ({ byteOffset, length }: Buffer, index: number) =>
      byteOffset + padded(length) <= (values.at(index + 1)?.byteOffset ?? Infinity);
    return xattrs.every(hashFits) && values.every(endsInTime);
  }
}

function areaStart(inode: Inode): number {
  const { extraSize } = inode;
  return extraSize > 0 && extraSize % WORD === 0 ? BASE_INODE_SIZE + extraSize : inode.bytes.length;
}

export function hasOwnXattrs(inode: Inode): boolean {
  const start = areaStart(inode);
  return start + 2 * WORD <= inode.bytes.length && inode.view.getUint32(start, true) === MAGIC;
}

/** The part of an inode after its extra fields. It may have no room at all. */
export class InodeXattrs {
  private readonly area: Buffer;

  constructor(private readonly inode: Inode) {
    this.area = inode.bytes.subarray(areaStart(inode));
  }

  private get inUse(): boolean {
    return hasOwnXattrs(this.inode);
  }

  private get table(): Table {
    return new Table(this.area.subarray(WORD), 0, `inode ${this.inode.number}`);
  }

  /** Returns views. Throws a `CorruptionError` if the area is malformed. */
  read(): Xattr[] {
    return this.inUse ? this.table.read() : [];
  }

  fits(xattrs: readonly Xattr[]): boolean {
    return xattrs.length === 0 || this.table.fits(xattrs);
  }

  write(xattrs: readonly Xattr[]): void {
    if (xattrs.length === 0) return void this.area.fill(0);
    this.table.write(xattrs, false);
    this.area.writeUInt32LE(MAGIC);
  }

  /** For a checker: drivers mind neither wrong hashes nor values that overlap. */
  get hashesMatch(): boolean {
    return !this.inUse || this.table.isConsistent(false);
  }

  /** The entries that are sound in a malformed area. */
  salvage(): Xattr[] {
    return this.inUse ? this.table.parse(() => undefined) : [];
  }
}

export class XattrBlock extends struct({
  magic: u32(0x0),
  /** How many inodes point here. */
  references: u32(0x4),
  blockCount: u32(0x8),
  hash: u32(0xc),
  checksum: u32(0x10),
}) {
  private readonly table: Table;

  constructor(
    data: Buffer,
    private readonly number: number,
    private readonly volumeSeed: number | undefined,
  ) {
    super(data);
    this.table = new Table(data, HEADER_SIZE, `block ${number}`);
  }

  /** Returns views. Throws a `CorruptionError` if the block is malformed. */
  read(): Xattr[] {
    if (this.magic !== MAGIC || this.blockCount !== 1) {
      throw new CorruptionError(`block ${this.number} does not hold extended attributes`);
    }
    return this.table.read();
  }

  fits(xattrs: readonly Xattr[]): boolean {
    return this.table.fits(xattrs);
  }

  /** Leaves `references` alone. */
  write(xattrs: readonly Xattr[]): void {
    const sorted = xattrs.toSorted(
      (a, b) => a.index - b.index || a.suffix.length - b.suffix.length || a.suffix.compare(b.suffix),
    );
    const hashes = sorted.map((xattr) => entryHash(xattr));
    this.table.write(sorted, true);
    this.magic = MAGIC;
    this.blockCount = 1;
    this.hash = hashes.includes(0) ? 0 : hashes.reduce((sum, hash) => mix(sum, 16, hash), 0);
  }

  get hashesMatch(): boolean {
    return this.table.isConsistent(true);
  }

  salvage(): Xattr[] {
    return this.table.parse(() => undefined);
  }

  get intact(): boolean {
    const sealed = new XattrBlock(Buffer.from(this.bytes), this.number, this.volumeSeed);
    sealed.seal();
    return sealed.checksum === this.checksum;
  }

  seal(): void {
    const { volumeSeed, number } = this;
    if (volumeSeed === undefined) return;
    this.checksum = 0;
    const seed = crc32cWord(crc32cWord(volumeSeed, number % 2 ** 32), Math.floor(number / 2 ** 32));
    this.checksum = crc32c(seed, this.bytes);
  }
}

/** Whether a block would hold the attributes, and leave room for the entries of some more. */
export function fitBlockWithRoom(xattrs: readonly Xattr[], blockSize: number): boolean {
  return HEADER_SIZE + spaceFor(xattrs) + Math.min(blockSize / 8, 1024) <= blockSize;
}

/** The inline data that follows the block area, as a view of the inode. */
export function inlineValue(inode: Inode): Buffer | undefined {
  return new InodeXattrs(inode).read().find((xattr) => sameKey(xattr, INLINE_DATA_KEY))?.value;
}
