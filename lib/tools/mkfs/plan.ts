/** Chooses a new volume's geometry. No I/O: a request that cannot be met fails before any write. */
import { POINTER_LIMIT, POINTER_SIZE } from '../../layout/inodes/indirect.js';
import { Geometry } from '../../layout/geometry.js';
import { JOURNAL_INODE } from '../../layout/inodes/inode.js';
import { MINIMUM_JOURNAL_BLOCKS } from '../../layout/journal/superblock.js';
import { groupOverhead } from '../../layout/resized-superblock.js';
import { Superblock } from '../../layout/superblock.js';
import { DEFAULT_TYPE, FeatureChoice } from './features.js';
import { blankSuperblock, demand, type FormatOptions, stampIdentity } from './options.js';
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
/** Linux takes these from the end of the journal for fast commits. */
const FAST_COMMIT_BLOCKS = 256;
const ORPHAN_FILE_BLOCKS = 32;
export const MOST_RESERVED_PERCENT = 50;
const USUAL_BYTES_PER_INODE = 16384;
/** Descriptors get room for this much growth, where that takes only a share of a first group that is not tiny. */
const GROWTH = { factor: 1024, leastBytes: TIB / 4, share: 1 / 8, leastRoom: 256 };

export interface Plan {
  readonly type: string;
  /** In bytes. It may exceed what the blocks cover. */
  readonly size: number;
  readonly superblock: Superblock;
  readonly geometry: Geometry;
  readonly journalBlocks: number;
  /** The volume should have had a journal, but is too small. */
  readonly lacksJournal: boolean;
  /** The orphan file, if there is one, is the inode after lost+found. */
  readonly orphanBlocks: number;
  readonly owner: NonNullable<FormatOptions['owner']>;
}

export const defaultBlockSize = (size: number, { inodeSize = 0 }: FormatOptions): number =>
  size < SMALL_BLOCK_LIMIT && inodeSize <= 1024 ? 1024 : 4096;

export function planVolume(options: FormatOptions): Plan {
  const plan = sketchVolume(options);
  for (const feature of plan.lacksJournal ? (['has_journal', 'fast_commit', 'orphan_file'] as const) : []) {
    new FeatureChoice(options).assertOptional(
      feature,
      `needs room for a journal, which ${formatSize(plan.size)} lacks`,
    );
  }
  return plan;
}

/** For trying out sizes: this plan may lack a journal that was asked for by name. */
export function sketchVolume(options: FormatOptions): Plan {
  const { size = 0, blocks, inodes, bytesPerInode, willGrow, reserved = 0, type = DEFAULT_TYPE } = options;
  const { owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 } } = options;
  demand(blocks === undefined || options.size === undefined, 'give a size or a block count, not both');
  demand(isWhole(blocks ?? size, 0), 'the size must be a whole number');
  demand(isWhole(inodes ?? 1, 1), 'the inode count must be a positive whole number');
  demand(
    isWhole(owner.uid, 0, 2 ** 32) && isWhole(owner.gid, 0, 2 ** 32),
    'the owner must be two 32-bit numbers',
  );
  demand(
    reserved >= 0 && reserved <= MOST_RESERVED_PERCENT,
    `the reserved share must be from 0 to ${MOST_RESERVED_PERCENT} percent`,
  );
  const { blockSize = defaultBlockSize(blocks === undefined ? size : blocks * 1024, options) } = options;
  const features = new FeatureChoice(options);
  const blank = blankSuperblock(blockSize, features, options);
  if (bytesPerInode !== undefined) fitGroupsToInodes(blank, blockSize, bytesPerInode);
  const request = { blank, blockSize, features, inodes, bytesPerInode, willGrow };

  const { superblock, geometry } =
    blocks === undefined ? fitWithin(request, size) : fitAtLeast(request, blocks);
  const journalBlocks = features.has('has_journal') ? chooseJournal(geometry, features) : 0;
  superblock.enable('has_journal', journalBlocks > 0);
  if (journalBlocks > 0) superblock.journalInode = JOURNAL_INODE;
  const orphanBlocks = features.has('orphan_file') ? ORPHAN_FILE_BLOCKS : 0;
  if (orphanBlocks > 0) superblock.orphanFileInode = geometry.firstInode + 1;
  superblock.reservedBlocks = Math.floor((geometry.blockCount * reserved) / 100);
  stampIdentity(superblock, options);
  return {
    type,
    size: options.size ?? geometry.blockCount * blockSize,
    superblock,
    geometry: new Geometry(superblock), // Its checksum seed follows the UUID.
    journalBlocks,
    lacksJournal: features.has('has_journal') && journalBlocks === 0,
    orphanBlocks,
    owner,
  };
}

interface Request extends Pick<FormatOptions, 'inodes' | 'bytesPerInode' | 'willGrow'> {
  readonly blank: Superblock;
  readonly blockSize: number;
  readonly features: FeatureChoice;
}

type Draft = Pick<Plan, 'superblock' | 'geometry'>;

/** A group's inodes share one bitmap block, and their table takes at most half of the group. */
function mostInodesPerGroup({ blocksPerGroup, inodeSize }: Superblock, blockSize: number): number {
  const most = Math.min(blockSize * 8, 2 ** 16 - 1, (blocksPerGroup * blockSize) / inodeSize / 2);
  return most - (most % inodeStep(blockSize, inodeSize));
}

/** Inodes come in whole bitmap bytes and whole table blocks. */
const inodeStep = (blockSize: number, inodeSize: number): number => Math.max(8, blockSize / inodeSize);

/** Where a group cannot hold the inodes for its bytes, groups get shorter. */
function fitGroupsToInodes(blank: Superblock, blockSize: number, bytesPerInode: number): void {
  const least = Math.max(1024, 2 * blank.inodeSize);
  demand(isWhole(bytesPerInode, least), `the bytes per inode must be a whole number from ${least} up`);
  const blocks = Math.floor((mostInodesPerGroup(blank, blockSize) * bytesPerInode) / blockSize / 8) * 8;
  blank.blocksPerGroup = blank.clustersPerGroup = Math.min(blank.blocksPerGroup, blocks);
}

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
  const fullGroups =
    Math.ceil((request.inodes ?? 1) / mostInodesPerGroup(request.blank, request.blockSize)) - 1;
  let result = draft(request, Math.max(blocks, firstDataBlock + fullGroups * blocksPerGroup + 1));
  for (let lack; (lack = shortfall(result.geometry)) > 0;) {
    result = draft(request, result.geometry.blockCount + lack);
  }
  return result;
}

function draft(request: Request, blockCount: number): Draft {
  const { blank, blockSize, inodes, features } = request;
  const superblock = new Superblock(Buffer.from(blank.bytes));
  const { blocksPerGroup, firstDataBlock, inodeSize } = superblock;
  const size = blockCount * blockSize;
  const groupCount = Math.ceil((blockCount - firstDataBlock) / blocksPerGroup);
  const step = inodeStep(blockSize, inodeSize);
  const perGroup = (count: number): number => Math.ceil(count / groupCount / step) * step;
  const wanted = perGroup(
    Math.max(inodes ?? 0, inodesByShare(request, size, groupCount * blocksPerGroup * blockSize)),
  );
  const most = Math.min(
    mostInodesPerGroup(blank, blockSize),
    Math.floor((INODE_LIMIT - 1) / groupCount / step) * step,
  );
  demand(perGroup(inodes ?? 0) <= most, `${inodes} inodes are more than the format allows`);
  demand(
    superblock.has('64bit') ? groupCount <= MOST_GROUPS : blockCount < POINTER_LIMIT,
    `${formatSize(size)} is too large for ${blockSize}-byte blocks${superblock.has('64bit') ? '' : ' without the feature 64bit'}`,
  );
  superblock.blockCount = blockCount;
  superblock.inodesPerGroup = Math.max(LEAST_INODES_PER_GROUP, Math.min(wanted, most));
  superblock.inodeCount = superblock.inodesPerGroup * groupCount;
  if (superblock.has('sparse_super2')) {
    superblock.firstBackupGroup = Number(groupCount > 1);
    superblock.secondBackupGroup = groupCount > 2 ? groupCount - 1 : 0;
  }
  // So many descriptors would crowd every group that has a copy of them; meta_bg spreads them out.
  if (new Geometry(superblock).descriptorBlocks > blocksPerGroup / 4) {
    demand(
      !features.forbids('meta_bg'),
      `${formatSize(size)} in ${blockSize}-byte blocks needs the feature meta_bg`,
    );
    superblock.enable('meta_bg');
  }
  if (superblock.has('resize_inode')) reserveDescriptors(superblock, features);
  return { superblock, geometry: new Geometry(superblock) };
}

/** How many inodes `size` bytes call for. `groupBytes` counts the last group as full. */
function inodesByShare(
  { inodes, bytesPerInode, willGrow }: Request,
  size: number,
  groupBytes: number,
): number {
  if (willGrow) return groupBytes / (bytesPerInode ?? USUAL_BYTES_PER_INODE);
  if (bytesPerInode !== undefined) return size / bytesPerInode;
  return inodes === undefined ? size / defaultBytesPerInode(size) : 0;
}

/** Leaves room after the descriptors for those of more groups. The resize inode lists it, in 32 bits and one block. */
function reserveDescriptors(superblock: Superblock, features: FeatureChoice): void {
  const geometry = new Geometry(superblock);
  const { blockCount, blockSize, blocksPerGroup, descriptorsPerBlock, descriptorBlocks } = geometry;
  if (superblock.has('meta_bg') || blockCount >= POINTER_LIMIT) {
    features.assertOptional(
      'resize_inode',
      `cannot serve ${formatSize(blockCount * blockSize)} in ${blockSize}-byte blocks`,
    );
    return superblock.enable('resize_inode', false);
  }
  const room = Math.max(0, roomIn(geometry, 0));
  if (room < GROWTH.leastRoom && !features.demands('resize_inode'))
    return superblock.enable('resize_inode', false);
  const reach = Math.min(Math.max(blockCount * GROWTH.factor, GROWTH.leastBytes / blockSize), POINTER_LIMIT);
  superblock.reservedDescriptorBlocks = Math.min(
    Math.ceil(reach / blocksPerGroup / descriptorsPerBlock) - descriptorBlocks,
    blockSize / POINTER_SIZE,
    Math.floor(room * GROWTH.share),
  );
}

/** Small volumes tend to hold small files. */
export function defaultBytesPerInode(size: number): number {
  if (size < 3 * MIB) return 8192;
  if (size < 512 * MIB) return 4096;
  if (size < 4 * TIB) return USUAL_BYTES_PER_INODE;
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
function chooseJournal(geometry: Geometry, features: FeatureChoice): number {
  const { blockCount } = geometry;
  const extra = features.has('fast_commit') ? FAST_COMMIT_BLOCKS : 0;
  if (blockCount < 2 * MINIMUM_JOURNAL_BLOCKS || roomIn(geometry, 0) < 1.125 * MINIMUM_JOURNAL_BLOCKS + extra)
    return 0;
  const share = 2 ** Math.ceil(Math.log2(blockCount / 64));
  return Math.min(Math.max(share, MINIMUM_JOURNAL_BLOCKS), LARGEST_JOURNAL_BLOCKS) + extra;
}
