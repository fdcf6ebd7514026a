/** What can be asked of mkfs, and the superblock fields that follow from it without any arithmetic. */
import { createHash, randomBytes } from 'node:crypto';
import { InodefsError } from '../../errors.js';
import { HASH_VERSION } from '../../layout/directories/name-hash.js';
import type { Feature } from '../../layout/features.js';
import { EXTRA_INODE_SIZE } from '../../layout/inodes/inode.js';
import {
  CRC32C,
  STATE,
  Superblock,
  SUPERBLOCK_FLAG,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_SIZE,
  REVISION_0,
} from '../../layout/superblock.js';
import type { ImageLocation } from '../../image/survey.js';
import { isWhole } from '../../size.js';

export interface FormatOptions extends ImageLocation {
  /** In bytes. By default, the present size. */
  size?: number;
  /** In place of `size`: this many blocks, or the fewest above that which make a valid volume. */
  blocks?: number;
  type?: string;
  blockSize?: number;
  /** Rounded up, so that every group gets the same whole number of table blocks. */
  inodes?: number;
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

const EXT2: Feature[] = ['ext_attr', 'dir_index', 'filetype', 'sparse_super', 'large_file'];
const EXT4: Feature[] = [
  ...EXT2,
  'extent',
  '64bit',
  'flex_bg',
  'huge_file',
  'dir_nlink',
  'extra_isize',
  'metadata_csum',
];
/** has_journal is added later, if a journal fits. */
const TYPES = new Map(Object.entries({ ext2: EXT2, ext3: EXT2, ext4: EXT4 }));
export const DEFAULT_TYPE = 'ext4';

const INODE_SIZE = 256;
const WIDE_DESCRIPTOR_SIZE = 64;
const LOG_GROUPS_PER_FLEX = 4;
const CONTINUE_ON_ERROR = 1;
const NO_MOUNT_LIMIT = 0xffff;
const MOUNT_WITH_XATTRS_AND_ACLS = 0xc;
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
  { type = DEFAULT_TYPE, label = '' }: FormatOptions,
): Superblock {
  const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
  const features = TYPES.get(type);
  demand(features, 'the type must be ext2, ext3 or ext4');
  demand([1024, 2048, 4096].includes(blockSize), 'the block size must be 1024, 2048 or 4096');
  demand(Buffer.byteLength(label) <= superblock.label.length, 'the label is longer than 16 bytes');
  for (const feature of features) superblock.enable(feature);
  superblock.magic = SUPERBLOCK_MAGIC;
  superblock.revision = 1;
  superblock.state = STATE.clean;
  superblock.errorPolicy = CONTINUE_ON_ERROR;
  superblock.maxMountCount = NO_MOUNT_LIMIT;
  superblock.defaultMountOptions = MOUNT_WITH_XATTRS_AND_ACLS;
  superblock.firstDataBlock = Number(blockSize === 1024);
  superblock.logBlockSize = superblock.logClusterSize = Math.log2(blockSize / 1024);
  superblock.blocksPerGroup = superblock.clustersPerGroup = blockSize * 8;
  superblock.firstInode = REVISION_0.firstInode;
  superblock.inodeSize = INODE_SIZE;
  superblock.minExtraInodeSize = superblock.wantExtraInodeSize = EXTRA_INODE_SIZE;
  superblock.defaultHashVersion = HASH_VERSION.halfMd4;
  superblock.flags = SUPERBLOCK_FLAG.signedHash;
  superblock.label.write(label);
  if (superblock.has('64bit')) superblock.descriptorSize = WIDE_DESCRIPTOR_SIZE;
  if (superblock.has('flex_bg')) superblock.logGroupsPerFlex = LOG_GROUPS_PER_FLEX;
  if (superblock.has('metadata_csum')) superblock.checksumType = CRC32C;
  return superblock;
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
}

/** Sets the version and variant bits of a random UUID. */
function asUuid(bytes: Buffer): Buffer {
  bytes[6] = (bytes[6] & 0x0f) | 0x40;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return bytes;
}
