/**
 * The journal's first block: the size of the log, its format, and where replay starts.
 * Everything that changes lies in the first sector, so a power cut cannot tear an update.
 */
import { CorruptionError, UnsupportedError } from '../../errors.js';
import { checksumWithout } from '../checksum.js';
import { bigEndian, headerFields, JOURNAL_BLOCK, JOURNAL_MAGIC } from './fields.js';
import { bytes, struct, u8 } from '../struct.js';
import type { Superblock } from '../superblock.js';

export const JOURNAL_SUPERBLOCK_SIZE = 1024;
/** The fewest blocks that the format allows a journal, fast commit area aside. */
export const MINIMUM_JOURNAL_BLOCKS = 1024;
const DEFAULT_FAST_COMMIT_BLOCKS = 256;
const CHECKSUM_TYPE_CRC32C = 4;

const FEATURES = {
  checksum_v1: ['compatible', 0x1],
  revoke: ['incompatible', 0x1],
  '64bit': ['incompatible', 0x2],
  async_commit: ['incompatible', 0x4],
  checksum_v2: ['incompatible', 0x8],
  checksum_v3: ['incompatible', 0x10],
  fast_commit: ['incompatible', 0x20],
} as const;
const KNOWN_INCOMPATIBLE = 0x3f;

type JournalFeature = keyof typeof FEATURES;

const fields = {
  ...headerFields,
  blockSize: bigEndian(0xc),
  blockCount: bigEndian(0x10),
  /** The first block of the log. */
  first: bigEndian(0x14),
  /** The number of the transaction at `tail`. */
  tailSequence: bigEndian(0x18),
  /** Where replay starts, or 0 if there is nothing to replay. */
  tail: bigEndian(0x1c),
  /** Not 0 after a driver gave the journal up because of an error. */
  error: bigEndian(0x20),
  // Version 1 ends here.
  compatible: bigEndian(0x24),
  incompatible: bigEndian(0x28),
  readOnlyCompatible: bigEndian(0x2c),
  uuid: bytes(0x30, 16),
  users: bigEndian(0x40),
  checksumType: u8(0x50),
  fastCommitBlocks: bigEndian(0x54),
  checksum: bigEndian(0xfc),
};

/** A view of exactly JOURNAL_SUPERBLOCK_SIZE bytes. */
export class JournalSuperblock extends struct(fields) {
  has(feature: JournalFeature): boolean {
    const [set, flag] = FEATURES[feature];
    return this.type === JOURNAL_BLOCK.superblockV2 && (this[set] & flag) !== 0;
  }

  /** Whether every block carries a checksum of its own. */
  get checksummed(): boolean {
    return this.has('checksum_v2') || this.has('checksum_v3');
  }

  /** The block after the log's last. The fast commit area, if any, lies beyond it. */
  get end(): number {
    if (!this.has('fast_commit')) return this.blockCount;
    return this.blockCount - (this.fastCommitBlocks || DEFAULT_FAST_COMMIT_BLOCKS);
  }

  /** Throws unless this describes a journal that we can use, within `blocks` blocks of `blockSize`. */
  validate(blockSize: number, blocks: number): void {
    const check = (holds: boolean, what: string): void => {
      if (!holds) throw new CorruptionError(`the journal superblock is damaged: wrong ${what}`);
    };
    check(this.magic === JOURNAL_MAGIC, 'magic number');
    check(this.type === JOURNAL_BLOCK.superblockV1 || this.type === JOURNAL_BLOCK.superblockV2, 'version');
    check(!this.checksummed || this.checksum === this.computeChecksum(), 'checksum');
    if (this.type === JOURNAL_BLOCK.superblockV2) {
      refuseUnknown('incompatible', (this.incompatible & ~KNOWN_INCOMPATIBLE) >>> 0);
      refuseUnknown('read-only-compatible', this.readOnlyCompatible);
    }
    const versions = (['checksum_v1', 'checksum_v2', 'checksum_v3'] as const).filter((name) =>
      this.has(name),
    );
    check(versions.length <= 1, 'mix of checksum versions');
    check(!this.checksummed || this.checksumType === CHECKSUM_TYPE_CRC32C, 'checksum type');
    check(this.blockSize === blockSize, 'block size');
    check(this.blockCount <= blocks && this.end >= MINIMUM_JOURNAL_BLOCKS, 'length');
    check(this.first > 0 && this.first < this.end, 'first block');
    check(this.tail === 0 || (this.tail >= this.first && this.tail < this.end), 'start of the log');
  }

  /** A copy with the features that we write with on `volume`. Only an empty journal may change to it. */
  suitedTo(volume: Superblock): JournalSuperblock {
    const copy = new JournalSuperblock(Buffer.from(this.bytes));
    if (copy.type === JOURNAL_BLOCK.superblockV1) {
      copy.bytes.fill(0, fields.compatible.offset);
      Object.assign(copy, { type: JOURNAL_BLOCK.superblockV2, uuid: volume.uuid, users: 1 });
    }
    copy.error = 0; // It has moved to the volume's superblock.
    copy.set('revoke', true);
    copy.set('64bit', volume.has('64bit'));
    copy.set('async_commit', false);
    copy.set('checksum_v1', false);
    if (volume.has('metadata_csum') && !copy.checksummed) {
      copy.set('checksum_v3', true);
      copy.checksumType = CHECKSUM_TYPE_CRC32C;
    }
    return copy;
  }

  seal(): void {
    if (this.checksummed) this.checksum = this.computeChecksum();
  }

  private set(feature: JournalFeature, enabled: boolean): void {
    const [set, flag] = FEATURES[feature];
    this[set] = (enabled ? this[set] | flag : this[set] & ~flag) >>> 0;
  }

  private computeChecksum(): number {
    return checksumWithout(fields.checksum, 0xffffffff, this.bytes);
  }
}

function refuseUnknown(set: string, flags: number): void {
  if (flags) throw new UnsupportedError(`the journal has unknown ${set} features 0x${flags.toString(16)}`);
}

/** The first block of a new, empty journal. The blocks after it must read as zeros. */
export function encodeJournalSuperblock(blockSize: number, blockCount: number, uuid: Buffer): Buffer {
  const block = Buffer.alloc(blockSize);
  Object.assign(new JournalSuperblock(block), {
    magic: JOURNAL_MAGIC,
    type: JOURNAL_BLOCK.superblockV2,
    blockSize,
    blockCount,
    first: 1,
    tailSequence: 1,
    uuid,
    users: 1,
  });
  return block;
}
