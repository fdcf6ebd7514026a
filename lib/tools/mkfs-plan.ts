/** Chooses a new volume's parameters. No I/O: a request that cannot be met fails before any write. */
import { randomFillSync } from 'node:crypto';
import { InodefsError } from '../errors.js';
import type { Feature } from '../layout/features.js';
import { Geometry } from '../layout/geometry.js';
import { EXTRA_INODE_SIZE, JOURNAL_INODE } from '../layout/inode.js';
import {
  STATE,
  Superblock,
  SUPERBLOCK_FLAG,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_SIZE,
} from '../layout/superblock.js';

const EXT2: Feature[] = ['ext_attr', 'dir_index', 'filetype', 'sparse_super', 'large_file'];
const EXT3: Feature[] = [...EXT2, 'has_journal'];
const EXT4: Feature[] = [
  ...EXT3,
  'extent',
  '64bit',
  'huge_file',
  'dir_nlink',
  'extra_isize',
  'metadata_csum',
];
const TYPES = new Map(Object.entries({ ext2: EXT2, ext3: EXT3, ext4: EXT4 }));
const INODE_SIZE = 256;
const HALF_MD4 = 1;
const CRC32C = 1;
const CONTINUE_ON_ERROR = 1;
const SMALL_VOLUME = 512 * 2 ** 20;
const SPARE_BLOCKS = 50;

export interface FormatOptions {
  size?: number;
  type?: string;
  blockSize?: number;
  inodes?: number;
  label?: string;
  force?: boolean;
}

export interface Plan {
  superblock: Superblock;
  geometry: Geometry;
  journalBlocks: number;
}

function demand(holds: unknown, message: string): asserts holds {
  if (!holds) throw new InodefsError('EINVAL', message);
}

export function planVolume(size: number, type: string, options: FormatOptions): Plan {
  const { blockSize = size < 2 ** 24 ? 1024 : 4096, label = '' } = options;
  const { inodes = Math.ceil(size / (size < SMALL_VOLUME ? 8192 : 16384)) } = options;
  const features = TYPES.get(type);
  const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
  const blocksPerGroup = blockSize * 8;
  const firstDataBlock = Number(blockSize === 1024);
  const now = Math.floor(Date.now() / 1000);
  let blockCount = Math.floor(size / blockSize);
  demand(features, 'the type must be ext2, ext3 or ext4');
  demand([1024, 2048, 4096].includes(blockSize), 'the block size must be 1024, 2048 or 4096');
  demand(Buffer.byteLength(label) <= superblock.label.length, 'the label is longer than 16 bytes');
  demand(blockCount >= (type === 'ext2' ? 128 : 2048), `${size} bytes is too small for ${type}`);
  demand(blockCount < 2 ** 32, `${size} bytes is too large for ${blockSize}-byte blocks`);
  demand(Number.isInteger(inodes) && inodes > 0, 'the inode count must be a positive whole number');

  for (const feature of features) superblock.enable(feature);
  superblock.magic = SUPERBLOCK_MAGIC;
  superblock.revision = 1;
  superblock.state = STATE.clean;
  superblock.errorPolicy = CONTINUE_ON_ERROR;
  superblock.maxMountCount = 0xffff;
  superblock.creationTime = superblock.writeTime = superblock.checkTime = now;
  superblock.firstDataBlock = firstDataBlock;
  superblock.logBlockSize = superblock.logClusterSize = Math.log2(blockSize / 1024);
  superblock.blocksPerGroup = superblock.clustersPerGroup = blocksPerGroup;
  superblock.firstInode = 11;
  superblock.inodeSize = INODE_SIZE;
  superblock.minExtraInodeSize = superblock.wantExtraInodeSize = EXTRA_INODE_SIZE;
  superblock.defaultHashVersion = HALF_MD4;
  superblock.flags = SUPERBLOCK_FLAG.signedHash;
  superblock.label.write(label);
  randomFillSync(superblock.uuid);
  randomFillSync(superblock.hashSeed);
  if (superblock.has('64bit')) superblock.descriptorSize = 64;
  if (superblock.has('metadata_csum')) superblock.checksumType = CRC32C;
  if (superblock.has('has_journal')) superblock.journalInode = JOURNAL_INODE;

  for (;;) {
    const groupCount = Math.ceil((blockCount - firstDataBlock) / blocksPerGroup);
    const inodesPerGroup = Math.ceil(inodes / groupCount / 16) * 16;
    demand(
      inodesPerGroup <= blocksPerGroup && inodesPerGroup * groupCount < 2 ** 32,
      `${inodes} inodes do not fit`,
    );
    superblock.blockCount = blockCount;
    superblock.inodesPerGroup = inodesPerGroup;
    superblock.inodeCount = inodesPerGroup * groupCount;
    const geometry = new Geometry(superblock);
    const room = (group: number): number => geometry.groupLength(group) - overhead(geometry, group);
    demand(room(0) >= SPARE_BLOCKS, 'the metadata does not fit; use larger blocks or fewer inodes');
    if (room(groupCount - 1) >= SPARE_BLOCKS) {
      // The journal and its pointer blocks lie in the first group.
      const journalBlocks = Math.max(1024, Math.floor(Math.min(blockCount / 64, room(0) / 2)));
      if (type === 'ext2') return { superblock, geometry, journalBlocks: 0 };
      demand(room(0) >= journalBlocks + SPARE_BLOCKS, 'the journal does not fit; use fewer inodes');
      return { superblock, geometry, journalBlocks };
    }
    blockCount = geometry.groupStart(groupCount - 1); // The last group cannot hold its own metadata.
  }
}

/** A group starts with its header, its two bitmaps and its inode table. */
export function overhead(geometry: Geometry, group: number): number {
  return geometry.headerBlocks(group) + 2 + geometry.inodeTableBlocks;
}
