/**
 * The blocks of the log. A transaction is revoke blocks and descriptor blocks, each descriptor
 * followed by the copies that its tags name, and then a commit block. The journal's features
 * decide the width of a tag and what carries a checksum.
 */
import { checksumWithout, crc32c } from '../checksum.js';
import { bigEndian, headerFields, JOURNAL_BLOCK, JOURNAL_MAGIC } from './fields.js';
import type { JournalSuperblock } from './superblock.js';
import { split, struct, u16, u32, u8, type Field } from '../struct.js';

const HEADER_SIZE = 12;
const REVOKE_HEADER_SIZE = 16;
const UUID_SIZE = 16;
const TAG_FLAG = { escaped: 1, sameUuid: 2, last: 8 } as const;
const FAST_COMMIT_HEAD = 9;

const commitChecksum = bigEndian(0x10);
const Header = struct(headerFields);
const Revoke = struct({ usedBytes: bigEndian(0xc) });
const Commit = struct({
  checksumType: u8(0xc),
  checksum: commitChecksum,
  seconds: split(bigEndian(0x34), bigEndian(0x30)),
});
const FastCommitHead = struct({ tag: u16(0x0), sequence: u32(0x8) });

/** A block of the volume, with its contents. */
export interface LoggedBlock {
  readonly number: number;
  readonly data: Buffer;
}

export interface Tag {
  readonly number: number;
  /** The block began with the magic number, which its copy has as zeros so as not to pass for a record. */
  readonly escaped: boolean;
  readonly checksum: number;
}

/** The kind of record that `block` is in transaction `sequence`, if it is one. */
export function recordType(block: Buffer, sequence: number): number | undefined {
  const header = new Header(block);
  return header.magic === JOURNAL_MAGIC && header.sequence === sequence ? header.type : undefined;
}

export function unescapeCopy(copy: Buffer): void {
  new Header(copy).magic = JOURNAL_MAGIC;
}

export const commitTime = (commit: Buffer): number => new Commit(commit).seconds;

/** Whether `block` opens the fast commits that were made while transaction `sequence` was running. */
export function opensFastCommits(block: Buffer, sequence: number): boolean {
  const head = new FastCommitHead(block);
  return head.tag === FAST_COMMIT_HEAD && head.sequence === sequence;
}

const CRC32_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let remainder = byte << 24;
  for (let bit = 0; bit < 8; bit++) remainder = (remainder << 1) ^ (remainder < 0 ? 0x04c11db7 : 0);
  return remainder;
});

/** Checksum version 1: one unreflected CRC32 over a transaction's descriptors and copies. */
export class TransactionChecksum {
  private crc = 0xffffffff;

  add(block: Buffer): void {
    let { crc } = this;
    for (let i = 0; i < block.length; i++) crc = CRC32_TABLE[(crc >>> 24) ^ block[i]] ^ (crc << 8);
    this.crc = crc >>> 0;
  }

  matches(block: Buffer): boolean {
    const commit = new Commit(block);
    return commit.checksum === (commit.checksumType === 0 ? 0 : this.crc);
  }
}

export class RecordFormat {
  private readonly blockSize: number;
  private readonly uuid: Buffer;
  /** Undefined unless blocks carry checksums. */
  private readonly seed: number | undefined;
  /** Where the tags or revoked numbers must end, and the block's checksum begins. */
  private readonly limit: number;
  private readonly Tag;
  private readonly tagSize: number;
  private readonly tagChecksumRange: number;
  private readonly tagsPerBlock: number;
  private readonly revokedNumber: Field<number>;
  private readonly revokedSize: number;
  private readonly revokedPerBlock: number;

  constructor(superblock: JournalSuperblock) {
    const wide = superblock.has('64bit');
    const version3 = superblock.has('checksum_v3');
    this.blockSize = superblock.blockSize;
    this.uuid = superblock.uuid;
    this.seed = superblock.checksummed ? crc32c(0xffffffff, superblock.uuid) : undefined;
    this.limit = this.blockSize - (superblock.checksummed ? 4 : 0);

    const checksum = version3 ? bigEndian(0xc) : bigEndian(0x4, 2);
    const number = wide ? split(bigEndian(0x0), bigEndian(0x8)) : bigEndian(0x0);
    this.Tag = struct({ number, flags: bigEndian(0x6, 2), checksum });
    // Version 2 tags end in two bytes that nothing uses, and that the specification leaves out.
    this.tagSize = version3 ? 16 : (wide ? 12 : 8) + (superblock.has('checksum_v2') ? 2 : 0);
    this.tagChecksumRange = checksum.range;
    this.tagsPerBlock = Math.floor((this.limit - HEADER_SIZE - UUID_SIZE) / this.tagSize);

    this.revokedNumber = wide ? split(bigEndian(0x4), bigEndian(0x0)) : bigEndian(0x0);
    this.revokedSize = wide ? 8 : 4;
    this.revokedPerBlock = Math.floor((this.limit - REVOKE_HEADER_SIZE) / this.revokedSize);
  }

  /** The length in blocks of a transaction, with its commit block. */
  transactionLength(blocks: number, revoked: number): number {
    return Math.ceil(revoked / this.revokedPerBlock) + Math.ceil(blocks / this.tagsPerBlock) + blocks + 1;
  }

  /** A transaction up to its commit block. It shares the buffers of `blocks` where it can. */
  encodeBody(sequence: number, blocks: readonly LoggedBlock[], revoked: readonly number[]): Buffer[] {
    const body: Buffer[] = [];
    for (let i = 0; i < revoked.length; i += this.revokedPerBlock) {
      body.push(this.encodeRevoke(sequence, revoked.slice(i, i + this.revokedPerBlock)));
    }
    for (let i = 0; i < blocks.length; i += this.tagsPerBlock) {
      body.push(...this.describe(sequence, blocks.slice(i, i + this.tagsPerBlock)));
    }
    return body;
  }

  /** All but the first sector of it is zeros. */
  encodeCommit(sequence: number, seconds: number): Buffer {
    const commit = new Commit(this.newRecord(JOURNAL_BLOCK.commit, sequence));
    commit.seconds = seconds;
    return this.seal(commit.bytes);
  }

  decodeTags(descriptor: Buffer): Tag[] {
    const tags: Tag[] = [];
    for (const tag = new this.Tag(descriptor, HEADER_SIZE); tag.at + this.tagSize <= this.limit;) {
      const { number, flags, checksum } = tag;
      tags.push({ number, escaped: (flags & TAG_FLAG.escaped) !== 0, checksum });
      if (flags & TAG_FLAG.last) break;
      tag.at += this.tagSize + (flags & TAG_FLAG.sameUuid ? 0 : UUID_SIZE);
    }
    return tags;
  }

  decodeRevoked(block: Buffer): number[] {
    const count = Math.floor((new Revoke(block).usedBytes - REVOKE_HEADER_SIZE) / this.revokedSize);
    return Array.from({ length: count }, (_, index) =>
      this.revokedNumber.read(block, REVOKE_HEADER_SIZE + index * this.revokedSize),
    );
  }

  /** Checks a descriptor, revoke or commit block. */
  recordIntact(record: Buffer): boolean {
    if (new Header(record).type === JOURNAL_BLOCK.revoke && new Revoke(record).usedBytes > this.limit)
      return false;
    if (this.seed === undefined) return true;
    const field = this.checksumField(record);
    return field.read(record, 0) === checksumWithout(field, this.seed, record);
  }

  copyIntact(tag: Tag, sequence: number, copy: Buffer): boolean {
    return this.seed === undefined || tag.checksum === this.copyChecksum(sequence, copy);
  }

  private encodeRevoke(sequence: number, numbers: readonly number[]): Buffer {
    const revoke = new Revoke(this.newRecord(JOURNAL_BLOCK.revoke, sequence));
    revoke.usedBytes = REVOKE_HEADER_SIZE + numbers.length * this.revokedSize;
    numbers.forEach((number, index) => {
      this.revokedNumber.write(revoke.bytes, REVOKE_HEADER_SIZE + index * this.revokedSize, number);
    });
    return this.seal(revoke.bytes);
  }

  /** One descriptor, and the copies that follow it. */
  private describe(sequence: number, blocks: readonly LoggedBlock[]): Buffer[] {
    const tag = new this.Tag(this.newRecord(JOURNAL_BLOCK.descriptor, sequence), HEADER_SIZE);
    const copies = blocks.map(({ number, data }, index) => {
      const escaped = new Header(data).magic === JOURNAL_MAGIC;
      const copy = escaped ? Buffer.from(data) : data;
      if (escaped) new Header(copy).magic = 0;
      tag.number = number;
      tag.checksum = this.copyChecksum(sequence, copy);
      tag.flags =
        (escaped ? TAG_FLAG.escaped : 0) |
        (index > 0 ? TAG_FLAG.sameUuid : 0) |
        (index === blocks.length - 1 ? TAG_FLAG.last : 0);
      tag.at += this.tagSize;
      if (index === 0) tag.at += this.uuid.copy(tag.bytes, tag.at);
      return copy;
    });
    return [this.seal(tag.bytes), ...copies];
  }

  private newRecord(type: number, sequence: number): Buffer {
    return Object.assign(new Header(Buffer.alloc(this.blockSize)), { magic: JOURNAL_MAGIC, type, sequence })
      .bytes;
  }

  private seal(record: Buffer): Buffer {
    if (this.seed !== undefined) this.checksumField(record).write(record, 0, crc32c(this.seed, record));
    return record;
  }

  private checksumField(record: Buffer): Field<number> {
    return new Header(record).type === JOURNAL_BLOCK.commit ? commitChecksum : bigEndian(this.limit);
  }

  private copyChecksum(sequence: number, copy: Buffer): number {
    if (this.seed === undefined) return 0;
    const word = Buffer.allocUnsafe(4);
    word.writeUInt32BE(sequence);
    return crc32c(crc32c(this.seed, word), copy) % this.tagChecksumRange;
  }
}
