/** Finds the superblock and its backups, and mends the fields that the geometry does not depend on. */
import { describeTruncation, readSuperblock } from '../../core/commits/admission.js';
import type { Device } from '../../device/device.js';
import {
  CorruptionError,
  DeviceError,
  InodefsError,
  TruncationError,
  UnsupportedError,
} from '../../errors.js';
import { FEATURES, unsupportedFeatures, type Feature } from '../../layout/features.js';
import { Geometry } from '../../layout/geometry.js';
import {
  AFS_INODES,
  DIRECTORY_PREALLOCATION,
  GROUP_QUOTA_INODE,
  IdleSuperblockFields,
  USER_QUOTA_INODE,
} from '../../layout/idle-fields.js';
import { BASE_INODE_SIZE, EXTRA_INODE_SIZE } from '../../layout/inodes/inode.js';
import { POINTER_SIZE } from '../../layout/inodes/indirect.js';
import { HASH_VERSION } from '../../layout/directories/name-hash.js';
import {
  CRC32C,
  CREATOR_HURD,
  STATE,
  Superblock,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_OFFSET,
  SUPERBLOCK_SIZE,
} from '../../layout/superblock.js';
import type { Subject } from './subject.js';

const LATEST_REVISION = 1;
const LARGEST_DESCRIPTOR = 1024;

/** Drivers also take the three numbers after the hashes, as their unsigned forms. */
const LAST_UNSIGNED_HASH = HASH_VERSION.tea + 3;
const MOST_LOG_GROUPS_PER_FLEX = 31;
/** Groups that hold a backup, with any choice of features but sparse_super2's. */
const BACKUP_GROUPS = [1, 3, 5, 7, 9, 25, 27, 49];
const LARGEST_GROUP = 2 ** 27;
/** Where mke2fs stops, so that the counts fit 16 bits. */
const MOST_BLOCKS_PER_GROUP = 65528;
const SEARCH_STEP = 2 ** 20;
/** What a driver changes in the primary alone. */
const VOLATILE_FEATURES: readonly Feature[] = ['needs_recovery', 'orphan_present'];

export function superblockAt(device: Device, position = SUPERBLOCK_OFFSET): Superblock {
  const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
  if (position + SUPERBLOCK_SIZE <= device.size) device.read(superblock.bytes, position);
  return superblock;
}

/** A driver may ignore these or only read, but a checker would take what they bring for damage. */
export function unknownFlags(superblock: Superblock): string[] {
  return (['compatible', 'readOnlyCompatible'] as const).flatMap((set) => {
    let flags = superblock[set] & ~(set === 'compatible' ? DIRECTORY_PREALLOCATION | AFS_INODES : 0);
    for (const [knownSet, flag] of Object.values(FEATURES)) if (knownSet === set) flags &= ~flag;
    return flags === 0 ? [] : [`unknown flag 0x${(flags >>> 0).toString(16)}`];
  });
}

/** Why no check can start from this superblock, whatever its checksum says. */
export function obstacle(superblock: Superblock, device: Device): InodefsError | undefined {
  const damaged = (what: string) => new CorruptionError(`the superblock is damaged: ${what}`);
  if (superblock.magic !== SUPERBLOCK_MAGIC) return damaged('it has no magic number');
  const unsupported = [
    ...unsupportedFeatures('incompatible', superblock.incompatible),
    ...superblock.unsupportedEncodings,
    ...unknownFlags(superblock),
  ];
  if (unsupported.length > 0) {
    return new UnsupportedError(`${device.name} uses an unsupported feature: ${unsupported.join(', ')}`);
  }
  try {
    const geometry = new Geometry(superblock);
    const { blockSize, blocksPerGroup, inodesPerGroup } = geometry;
    if (blocksPerGroup % 8 !== 0 || inodesPerGroup % 8 !== 0) return damaged('impossible group size');
    if (superblock.has('64bit') && superblock.descriptorSize > LARGEST_DESCRIPTOR)
      return damaged('impossible descriptor size');
    if (superblock.reservedDescriptorBlocks > blockSize / POINTER_SIZE) {
      return damaged('impossible room for descriptors');
    }
    const truncation = describeTruncation(device, geometry);
    return truncation ? new TruncationError(truncation) : undefined;
  } catch (error) {
    if (error instanceof InodefsError) return error;
    throw error;
  }
}

/** The primary superblock, with what a power cut tore put right. Its checksum may still be wrong. */
export function readPrimary(device: Device): Superblock {
  try {
    return readSuperblock(device);
  } catch (error) {
    if (error instanceof InodefsError && !(error instanceof DeviceError)) return superblockAt(device);
    throw error;
  }
}

/** Where backups would be by the primary's group size or the usual ones, as byte positions. */
function* usualPlaces(primary: Superblock): Generator<number> {
  for (const group of [...BACKUP_GROUPS, primary.firstBackupGroup, primary.secondBackupGroup]) {
    for (const blockSize of [4096, 2048, 1024, 8192, 16384, 32768, 65536]) {
      for (const blocksPerGroup of new Set([
        primary.blocksPerGroup,
        Math.min(blockSize * 8, MOST_BLOCKS_PER_GROUP),
      ])) {
        yield (group * blocksPerGroup + Number(blockSize === 1024)) * blockSize;
      }
    }
  }
}

/** Wherever the magic number is, as far as the second group can start. */
function* placesWithMagic(device: Device): Generator<number> {
  const piece = Buffer.alloc(SEARCH_STEP);
  for (let start = 0; start <= LARGEST_GROUP && start < device.size; start += SEARCH_STEP) {
    device.read(piece.fill(0).subarray(0, device.size - start), start);
    for (let at = 0; at < SEARCH_STEP; at += SUPERBLOCK_SIZE) {
      if (new Superblock(piece, at).magic === SUPERBLOCK_MAGIC) yield start + at;
    }
  }
}

export function findBackup(device: Device, primary: Superblock): Superblock | undefined {
  const isPrimaryLost = !primary.intact || obstacle(primary, device) !== undefined;
  for (const places of [usualPlaces(primary), isPrimaryLost ? placesWithMagic(device) : []]) {
    for (const position of places) {
      const backup = superblockAt(device, position);
      if (obstacle(backup, device) || !backup.intact) continue;
      // An image that is stored as a file on the volume has superblocks too, but not at their places.
      const geometry = new Geometry(backup);
      const group = geometry.groupOfBlock(position / geometry.blockSize);
      const isInPlace = group > 0 && group < geometry.groupCount && geometry.hasSuperblock(group);
      if (isInPlace && geometry.groupStart(group) * geometry.blockSize === position) return asPrimary(backup);
    }
  }
  return undefined;
}

/** False for a backup that is left from another volume, or from before this one was resized. */
export function mayStandIn(backup: Superblock, primary: Superblock): boolean {
  if (primary.magic !== SUPERBLOCK_MAGIC || !primary.intact) return true;
  const { blockCount, firstDataBlock, blocksPerGroup, inodesPerGroup, inodeCount } = primary;
  const agreesWithItself =
    Math.ceil((blockCount - firstDataBlock) / blocksPerGroup) * inodesPerGroup === inodeCount;
  if (agreesWithItself && inodeCount !== backup.inodeCount) return false;
  return primary.uuid.equals(backup.uuid) || primary.creationTime === backup.creationTime;
}

function asPrimary(backup: Superblock): Superblock {
  backup.group = backup.lastOrphan = 0;
  backup.state = STATE.clean;
  for (const feature of VOLATILE_FEATURES) backup.enable(feature, false);
  return backup;
}

/** Whether two superblocks would have the rest of the volume read in the same way. */
export function describeAlike(first: Superblock, second: Superblock): boolean {
  const essence = ({ bytes }: Superblock): string => {
    const superblock = asPrimary(new Superblock(Buffer.from(bytes)));
    const { compatible, incompatible, readOnlyCompatible, uuid, hashSeed, flags } = superblock;
    const { reservedDescriptorBlocks, firstBackupGroup, secondBackupGroup, orphanFileInode } = superblock;
    return JSON.stringify([
      { ...new Geometry(superblock), superblock: undefined },
      [compatible, incompatible, readOnlyCompatible, uuid, hashSeed, flags],
      [reservedDescriptorBlocks, firstBackupGroup, secondBackupGroup, orphanFileInode],
    ]);
  };
  return essence(first) === essence(second);
}

export function checkSuperblock(subject: Subject): void {
  const { superblock, geometry, findings } = subject;
  const idle = new IdleSuperblockFields(superblock.bytes);
  const report = findings.about();
  const expect = <T extends object>(
    holds: boolean,
    what: string,
    view: T,
    mended: Partial<T>,
    isHarmless = false,
  ): void => {
    if (holds) return;
    report('superblock', `the superblock has ${what}`, 'corrected', isHarmless);
    Object.assign(view, mended);
  };
  const requireFor = (feature: Feature, holds: boolean, what: string, isHarmless = false): void => {
    if (holds || !subject.has(feature)) return;
    report('superblock', `the superblock has ${feature} ${what}`, `${feature} turned off`, isHarmless);
    superblock.enable(feature, false);
  };

  const hasFeatures = (superblock.compatible | superblock.incompatible | superblock.readOnlyCompatible) !== 0;
  expect(
    superblock.revision === LATEST_REVISION || (superblock.revision === 0 && !hasFeatures),
    'the wrong revision',
    superblock,
    { revision: LATEST_REVISION, inodeSize: geometry.inodeSize, firstInode: geometry.firstInode },
    superblock.revision === 0,
  );
  const { logBlockSize, blocksPerGroup } = superblock;
  const clustersAreBlocks =
    superblock.logClusterSize === logBlockSize && superblock.clustersPerGroup === blocksPerGroup;
  expect(clustersAreBlocks || subject.has('bigalloc'), 'clusters that are not blocks', superblock, {
    logClusterSize: logBlockSize,
    clustersPerGroup: blocksPerGroup,
  });
  expect(superblock.reservedBlocks <= geometry.blockCount / 2, 'too many reserved blocks', superblock, {
    reservedBlocks: Math.floor(geometry.blockCount / 20),
  });
  for (const field of ['minExtraInodeSize', 'wantExtraInodeSize'] as const) {
    const room = geometry.inodeSize - BASE_INODE_SIZE;
    const fits = room === 0 || (superblock[field] <= room && superblock[field] % 4 === 0);
    expect(
      fits,
      'an impossible size for extra inode fields',
      superblock,
      { [field]: EXTRA_INODE_SIZE },
      true,
    );
  }
  expect(
    superblock.defaultHashVersion <= HASH_VERSION.tea,
    'an unknown directory hash',
    superblock,
    { defaultHashVersion: HASH_VERSION.halfMd4 },
    superblock.defaultHashVersion <= LAST_UNSIGNED_HASH,
  );
  expect(
    superblock.checksumType === CRC32C || !subject.has('metadata_csum'),
    'an unknown kind of checksum',
    superblock,
    { checksumType: CRC32C },
  );
  expect(
    superblock.logGroupsPerFlex <= MOST_LOG_GROUPS_PER_FLEX,
    'an impossible flex group size',
    superblock,
    { logGroupsPerFlex: 0 },
  );
  expect(
    superblock.creator !== CREATOR_HURD || !subject.has('filetype'),
    'features that its creator lacks',
    superblock,
    { creator: 0 },
    !subject.has('64bit') && !subject.has('metadata_csum'),
  );
  const { descriptorSize } = superblock;
  expect(
    descriptorSize <= LARGEST_DESCRIPTOR && (descriptorSize & (descriptorSize - 1)) === 0,
    'an impossible descriptor size',
    superblock,
    { descriptorSize: 0 },
  );
  const quotaFiles = idle.userQuotaInode + idle.groupQuotaInode + idle.projectQuotaInode;
  const areUsual =
    [0, USER_QUOTA_INODE].includes(idle.userQuotaInode) &&
    [0, GROUP_QUOTA_INODE].includes(idle.groupQuotaInode) &&
    idle.projectQuotaInode === 0;
  expect(
    quotaFiles === 0 || subject.has('quota'),
    'quota files without quotas',
    idle,
    { userQuotaInode: 0, groupQuotaInode: 0, projectQuotaInode: 0 },
    areUsual,
  );
  requireFor('bigalloc', subject.has('extent') || !clustersAreBlocks, 'without extent');
  requireFor('mmp', subject.isInside(superblock.mountProtectionBlock, 1), 'without a block for it');
  requireFor('uninit_bg', !subject.has('metadata_csum'), 'together with metadata_csum', true);
  requireFor('metadata_csum_seed', subject.has('metadata_csum'), 'without metadata_csum', true);
  requireFor('resize_inode', !subject.has('meta_bg'), 'together with meta_bg');
  requireFor('orphan_present', subject.has('orphan_file'), 'without orphan_file');
  if (subject.has('64bit') && !subject.has('extent')) {
    findings.add('superblock', 'the superblock has 64bit without extent', 'extent turned on');
    superblock.enable('extent');
  }
  const isRoomKept = subject.has('resize_inode') || superblock.reservedDescriptorBlocks === 0;
  expect(isRoomKept, 'room for descriptors without resize_inode', superblock, {
    reservedDescriptorBlocks: 0,
  });
}
