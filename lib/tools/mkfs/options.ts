/** What can be asked of mkfs, and the superblock fields that follow from it without any arithmetic. */
import { createHash, randomBytes } from 'node:crypto';
import { InodefsError } from '../../errors.js';
import { crc32c } from '../../layout/checksum.js';
import { HASH_VERSION } from '../../layout/directories/name-hash.js';
import { EXTRA_INODE_SIZE } from '../../layout/inodes/inode.js';
import {
  CRC32C,
  STATE,
  Superblock,
  SUPERBLOCK_FLAG,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_SIZE,
  REVISION_0,
  UTF8_12_1,
} from '../../layout/superblock.js';
import type { ImageLocation } from '../../image/survey.js';
import { isWhole } from '../../size.js';
import type { FeatureChoice } from './features.js';

export interface FormatOptions extends ImageLocation {
  /** In bytes. By default, the present size. */
  size?: number;
  /** In place of `size`: this many blocks, or the fewest above that which make a valid volume. */
  blocks?: number;
  type?: string;
  /** Lists such as `^64bit,inline_data`, which edit the features of the type. */
  features?: readonly string[];
  blockSize?: number;
  inodeSize?: number;
  /** Rounded up, so that every group gets the same whole number of table blocks. */
  inodes?: number;
  /** In place of `inodes`. */
  bytesPerInode?: number;
  /** Gives a group, even a short one, the inodes that a full one usually has: new groups will get as many. */
  willGrow?: boolean;
  /** The percentage of the blocks that only root may use. */
  reserved?: number;
  label?: string;
  /** Of the root and lost+found. By default, the caller. */
  owner?: { readonly uid: number; readonly gid: number };
  /** 16 bytes. */
  uuid?: Buffer;
  /** 16 bytes. */
  hashSeed?: Buffer;
  /** Seconds since 1970; by default SOURCE_DATE_EPOCH. With either, nothing about the volume is random. */
  time?: number;
  /** A hash of what the volume will hold. With a fixed time, the UUID follows it. */
  fingerprint?: Buffer;
  force?: boolean;
  /** The caller has seen that the device is all zeros. */
  knownBlank?: boolean;
  warn?: (message: string) => void;
}

const INODE_SIZE = 256;
/** A group's counts of blocks and of inodes must fit in 16 bits. */
const MOST_BLOCKS_PER_GROUP = 2 ** 16 - 8;
const WIDE_DESCRIPTOR_SIZE = 64;
const LOG_GROUPS_PER_FLEX = 4;
const CONTINUE_ON_ERROR = 1;
const NO_MOUNT_LIMIT = 0xffff;
const MOUNT_WITH_XATTRS_AND_ACLS = 0xc;
const [AES_256_XTS, AES_256_CTS] = [1, 4];
const IDENTITY_SIZE = 16;
const TIME_LIMIT = 2 ** 34 - 2 ** 31;

export function demand(holds: unknown, message: string): asserts holds {
  if (!holds) throw new InodefsError('EINVAL', message);
}

/** The time that a reproducible build has fixed, if this is one. */
export function sourceDateEpoch(): number | undefined {
  const text = process.env.SOURCE_DATE_EPOCH;
  if (!text) return undefined;
  demand(
    /^\d+$/.test(text) && Number(text) < TIME_LIMIT,
    'SOURCE_DATE_EPOCH must be whole seconds since 1970',
  );
  return Number(text);
}

export function blankSuperblock(
  blockSize: number,
  features: FeatureChoice,
  { inodeSize = INODE_SIZE, label = '' }: FormatOptions,
): Superblock {
  const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
  demand(
    isWhole(Math.log2(blockSize / 1024), 0, 7),
    'the block size must be a power of two from 1024 to 65536',
  );
  demand(Buffer.byteLength(label) <= superblock.label.length, 'the label is longer than 16 bytes');
  demand(
    isWhole(Math.log2(inodeSize / REVISION_0.inodeSize), 0) && inodeSize <= blockSize,
    `the inode size must be a power of two from 128 to the block size, ${blockSize}`,
  );
  const hasExtraFields = inodeSize > REVISION_0.inodeSize;
  for (const feature of hasExtraFields ? [] : (['extra_isize', 'inline_data'] as const)) {
    features.drop(feature, 'needs an inode size of 256 or more');
  }
  for (const feature of features.enabled) superblock.enable(feature);
  superblock.magic = SUPERBLOCK_MAGIC;
  superblock.revision = 1;
  superblock.state = STATE.clean;
  superblock.errorPolicy = CONTINUE_ON_ERROR;
  superblock.maxMountCount = NO_MOUNT_LIMIT;
  superblock.defaultMountOptions = MOUNT_WITH_XATTRS_AND_ACLS;
  superblock.firstDataBlock = Number(blockSize === 1024);
  superblock.logBlockSize = superblock.logClusterSize = Math.log2(blockSize / 1024);
  superblock.blocksPerGroup = superblock.clustersPerGroup = Math.min(blockSize * 8, MOST_BLOCKS_PER_GROUP);
  superblock.firstInode = REVISION_0.firstInode;
  superblock.inodeSize = inodeSize;
  if (hasExtraFields) superblock.minExtraInodeSize = superblock.wantExtraInodeSize = EXTRA_INODE_SIZE;
  superblock.defaultHashVersion = HASH_VERSION.halfMd4;
  superblock.flags = SUPERBLOCK_FLAG.signedHash;
  superblock.label.write(label);
  if (superblock.has('64bit')) superblock.descriptorSize = WIDE_DESCRIPTOR_SIZE;
  if (superblock.has('flex_bg')) superblock.logGroupsPerFlex = LOG_GROUPS_PER_FLEX;
  if (superblock.has('metadata_csum')) superblock.checksumType = CRC32C;
  if (superblock.has('casefold')) superblock.encoding = UTF8_12_1;
  if (superblock.has('encrypt')) superblock.encryptionModes.set([AES_256_XTS, AES_256_CTS]);
  return superblock;
}

export function parseUuid(text: string): Buffer {
  demand(
    /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text),
    `${JSON.stringify(text)} is not a UUID; try 01234567-89ab-4def-8123-456789abcdef`,
  );
  return Buffer.from(text.replaceAll('-', ''), 'hex');
}

/** Sets the times, UUID and hash seed. With a fixed time they derive from the rest of the superblock. */
export function stampIdentity(superblock: Superblock, options: FormatOptions): void {
  const { time: fixedTime = sourceDateEpoch(), partition, offset, fingerprint = '' } = options;
  const time = fixedTime ?? Math.floor(Date.now() / 1000);
  demand(isWhole(time, 0, TIME_LIMIT), 'the time must be whole seconds since 1970');
  superblock.creationTime = superblock.writeTime = superblock.checkTime = time;
  const entropy =
    fixedTime === undefined
      ? randomBytes(2 * IDENTITY_SIZE)
      : createHash('sha256')
          .update(superblock.bytes)
          .update(`${partition} ${offset}`)
          .update(fingerprint)
          .digest();
  const { uuid = asUuid(entropy.subarray(0, IDENTITY_SIZE)), hashSeed = entropy.subarray(IDENTITY_SIZE) } =
    options;
  demand(
    uuid.length === IDENTITY_SIZE && hashSeed.length === IDENTITY_SIZE,
    'a UUID or hash seed is 16 bytes',
  );
  superblock.uuid = uuid;
  superblock.hashSeed = hashSeed;
  if (superblock.has('metadata_csum_seed')) superblock.storedChecksumSeed = crc32c(0xffffffff, uuid);
}

/** Sets the version and variant bits of a random UUID. */
export function asUuid(bytes: Buffer): Buffer {
  bytes[6] = (bytes[6] & 0x0f) | 0x40;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return bytes;
}
