/** Chooses a new volume's geometry. No I/O: a request that cannot be met fails before any write. */
import { POINTER_LIMIT } from '../../layout/inodes/indirect.js';
import { Geometry } from '../../layout/geometry.js';
import { JOURNAL_INODE } from '../../layout/inodes/inode.js';
import { MINIMUM_JOURNAL_BLOCKS } from '../../layout/journal/superblock.js';
import { groupOverhead } from '../../layout/resized-superblock.js';
import { Superblock } from '../../layout/superblock.js';
import { blankSuperblock, DEFAULT_TYPE, demand, type FormatOptions, stampIdentity } from './options.js';
import { formatSize, isWhole } from '../../size.js';

const MIB = 2 ** 20;
const TIB = 2 ** 40;
/** Below this size, blocks are small by default: the least journal would take too much otherwise. */
const SMALL_BLOCK_LIMIT = 32 * MIB;
/** What a group must have left after its own metadata. The first group's directories come out of this. */
const SPARE_BLOCKS = 8;
const LEAST_INODES_PER_GROUP = 16;
const INODE_LIMIT = 2 ** 32;
/** Keeps the descriptors, which are built in memory, to half a GiB. It allows 1 PiB. */
const MOST_GROUPS = 2 ** 23;
const LARGEST_JOURNAL_BLOCKS = 2 ** 17;

export interface Plan {
  readonly type: string;
  /** In bytes. It may exceed what the blocks cover. */
  readonly size: number;
  readonly superblock: Superblock;
  readonly geometry: Geometry;
  readonly journalBlocks: number;
  readonly owner: NonNullable<FormatOptions['owner']>;
}

export const defaultBlockSize = (size: number): number => (size < SMALL_BLOCK_LIMIT ? 1024 : 4096);

export function planVolume(options: FormatOptions): Plan {
  const { size = 0, blocks, inodes, type = DEFAULT_TYPE } = options;
  const { owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 } } = options;
  demand(blocks === undefined || options.size === undefined, 'give a size or a block count, not both');
  demand(isWhole(blocks ?? size, 0), 'the size must be a whole number');
  demand(isWhole(inodes ?? 1, 1), 'the inode count must be a positive whole number');
  demand(
    isWhole(owner.uid, 0, 2 ** 32) && isWhole(owner.gid, 0, 2 ** 32),
    'the owner must be two 32-bit numbers',
  );
  const { blockSize = defaultBlockSize(blocks === undefined ? size : blocks * 1024) } = options;
  const request = { blank: blankSuperblock(blockSize, options), blockSize, inodes };

  const { superblock, geometry } =
    blocks === undefined ? fitWithin(request, size) : fitAtLeast(request, blocks);
  const journalBlocks = type === 'ext2' ? 0 : chooseJournal(geometry);
  if (journalBlocks > 0) {
    superblock.enable('has_journal');
    superblock.journalInode = JOURNAL_INODE;
  }
  stampIdentity(superblock, options);
  return {
    type,
    size: options.size ?? geometry.blockCount * blockSize,
    superblock,
    geometry: new Geometry(superblock), // Its checksum seed follows the UUID.
    journalBlocks,
    owner,
  };
}

interface Request {
  readonly blank: Superblock;
  readonly blockSize: number;
  readonly inodes: number | undefined;
}

type Draft = Pick<Plan, 'superblock' | 'geometry'>;

/** The largest volume in `size` bytes. A last group that cannot hold its own metadata is left out. */
function fitWithin(request: Request, size: number): Draft {
  const least = fitAtLeast(request, 0).geometry.blockCount * request.blockSize;
  const content = request.inodes === undefined ? 'a filesystem' : `${request.inodes} inodes`;
  const tooSmall = `${formatSize(size)} is too small for ${content}; that takes ${least / 1024} KiB`;
  demand(size >= least, tooSmall);
  const whole = draft(request, Math.floor(size / request.blockSize));
  const { groupCount } = whole.geometry;
  if (shortfall(whole.geometry) <= 0) return whole;
  demand(groupCount > 1, tooSmall);
  return draft(request, whole.geometry.groupStart(groupCount - 1));
}

/** The smallest volume of `blocks` or more that has room for its inodes. */
function fitAtLeast(request: Request, blocks: number): Draft {
  const { firstDataBlock, blocksPerGroup } = request.blank;
  const fullGroups = Math.ceil((request.inodes ?? 1) / blocksPerGroup) - 1;
  let result = draft(request, Math.max(blocks, firstDataBlock + fullGroups * blocksPerGroup + 1));
  for (let lack; (lack = shortfall(result.geometry)) > 0;) {
    result = draft(request, result.geometry.blockCount + lack);
  }
  return result;
}

function draft({ blank, blockSize, inodes }: Request, blockCount: number): Draft {
  const superblock = new Superblock(Buffer.from(blank.bytes));
  const { blocksPerGroup, firstDataBlock, inodeSize } = superblock;
  const size = blockCount * blockSize;
  const groupCount = Math.ceil((blockCount - firstDataBlock) / blocksPerGroup);
  const step = Math.max(8, blockSize / inodeSize); // Whole bitmap bytes and whole table blocks.
  const wanted = Math.ceil((inodes ?? size / bytesPerInode(size)) / groupCount / step) * step;
  const most = Math.min(blocksPerGroup, Math.floor((INODE_LIMIT - 1) / groupCount / step) * step);
  demand(inodes === undefined || wanted <= most, `${inodes} inodes are more than the format allows`);
  demand(
    superblock.has('64bit') ? groupCount <= MOST_GROUPS : blockCount < POINTER_LIMIT,
    `${formatSize(size)} is too large for this type with ${blockSize}-byte blocks`,
  );
  superblock.blockCount = blockCount;
  superblock.inodesPerGroup = Math.max(LEAST_INODES_PER_GROUP, Math.min(wanted, most));
  superblock.inodeCount = superblock.inodesPerGroup * groupCount;
  // So many descriptors would crowd every group that has a copy of them; meta_bg spreads them out.
  if (new Geometry(superblock).descriptorBlocks > blocksPerGroup / 4) superblock.enable('meta_bg');
  return { superblock, geometry: new Geometry(superblock) };
}

/** Small volumes tend to hold small files. */
function bytesPerInode(size: number): number {
  if (size < 3 * MIB) return 8192;
  if (size < 512 * MIB) return 4096;
  if (size < 4 * TIB) return 16384;
  return size < 16 * TIB ? 32768 : 65536;
}

/** The blocks that a group has left after its header, two bitmaps and an inode table. */
function roomIn(geometry: Geometry, group: number): number {
  return geometry.groupLength(group) - groupOverhead(geometry, group);
}

/** How many more blocks the last group needs. A full group always has enough. */
function shortfall(geometry: Geometry): number {
  return SPARE_BLOCKS - roomIn(geometry, geometry.groupCount - 1);
}

/** A power of two near a 64th of the volume; 0 where even the least journal would leave little else. */
function chooseJournal(geometry: Geometry): number {
  const { blockCount } = geometry;
  if (blockCount < 2 * MINIMUM_JOURNAL_BLOCKS || roomIn(geometry, 0) < 1.125 * MINIMUM_JOURNAL_BLOCKS)
    return 0;
  const share = 2 ** Math.ceil(Math.log2(blockCount / 64));
  return Math.min(Math.max(share, MINIMUM_JOURNAL_BLOCKS), LARGEST_JOURNAL_BLOCKS);
}
