/** Decides from the superblock whether a device can be opened, and for what. Writes nothing. */
import type { Device } from '../../device/device.js';
import { truncatedDevice } from '../../device/truncated-device.js';
import { CorruptionError, NotExtError, TruncationError, UnsupportedError } from '../../errors.js';
import { unsupportedFeatures } from '../../layout/features.js';
import { Geometry } from '../../layout/geometry.js';
import {
  CRC32C,
  CREATOR_HURD,
  Superblock,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_OFFSET,
  SUPERBLOCK_SIZE,
} from '../../layout/superblock.js';

/** Of a volume of 1 PiB. A few bytes that claim more must not cost the memory for them. */
const MOST_ABSENT_DESCRIPTOR_BLOCKS = 2 ** 17;

export function readSuperblock(device: Device): Superblock {
  const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
  if (device.size >= SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE) device.read(superblock.bytes, SUPERBLOCK_OFFSET);
  if (superblock.magic !== SUPERBLOCK_MAGIC) {
    throw new NotExtError(device.name);
  }
  if (!superblock.intact && !mayBeTorn(superblock)) {
    throw new CorruptionError(`the superblock of ${device.name} fails its checksum`);
  }
  const unsupported = unsupportedFeatures('incompatible', superblock.incompatible);
  unsupported.push(...superblock.unsupportedEncodings);
  if (unsupported.length > 0) {
    throw new UnsupportedError(`${device.name} uses an unsupported feature: ${unsupported.join(', ')}`);
  }
  return superblock;
}

/**
 * The superblock spans two sectors, and a power cut can fall between them. If it was being
 * checkpointed, the journal has a whole copy. If needs_recovery was being set or cleared, that bit
 * is all that disagrees with the checksum. Either way the superblock now asks for recovery.
 */
function mayBeTorn(superblock: Superblock): boolean {
  if (!superblock.has('has_journal')) return false;
  if (superblock.has('needs_recovery')) {
    superblock.enable('needs_recovery', false);
    const wasBeingSet = superblock.intact;
    superblock.enable('needs_recovery');
    if (wasBeingSet) superblock.seal();
    return true;
  }
  superblock.enable('needs_recovery');
  return superblock.intact;
}

/** Says so if the device ends before its volume does. */
export function describeTruncation(device: Device, { blockCount, blockSize }: Geometry): string | undefined {
  const size = blockCount * blockSize;
  return device.size < size
    ? `${device.name} is truncated: it holds ${device.size} of ${size} bytes`
    : undefined;
}

/** The device itself, or if it is truncated a view that only reads. */
export function guardEnd(device: Device): Device {
  const geometry = new Geometry(readSuperblock(device));
  const truncation = describeTruncation(device, geometry);
  if (!truncation) return device;
  const most = Math.max(MOST_ABSENT_DESCRIPTOR_BLOCKS, device.size / geometry.blockSize);
  if (geometry.descriptorBlocks > most) throw new TruncationError(truncation);
  return truncatedDevice(device);
}

/** Why it would be unsafe to write to this volume, if it would. */
export function reasonNotToWrite(superblock: Superblock, allowSharing = false): string | undefined {
  const unsupported = unsupportedFeatures('readOnlyCompatible', superblock.readOnlyCompatible).filter(
    (feature) => !allowSharing || feature !== 'shared_blocks',
  );
  if (unsupported.join() === 'shared_blocks') {
    return 'it uses a feature that cannot be written: shared_blocks ("inodefs tune --unshare-blocks" removes it)';
  }
  if (unsupported.length > 0) return `it uses a feature that cannot be written: ${unsupported.join(', ')}`;
  if (superblock.has('mmp'))
    return 'it uses mmp: another machine may be writing it, and would not know of us';
  if (superblock.revision > 1) return `its format is of the unknown revision ${superblock.revision}`;
  if (superblock.creator === CREATOR_HURD) return 'it was made for the Hurd, whose inodes differ';
  return undefined;
}

/** Fields that we do not use, but that a sound superblock has right. A writer takes no chances. */
export function assertConsistent(superblock: Superblock, name: string): void {
  const { logClusterSize, logBlockSize, clustersPerGroup, blocksPerGroup, checksumType } = superblock;
  const clustersAgree = logClusterSize === logBlockSize && clustersPerGroup === blocksPerGroup;
  if (clustersAgree && (checksumType === CRC32C || !superblock.has('metadata_csum'))) return;
  throw new CorruptionError(`the superblock of ${name} has an impossible cluster size or checksum type`);
}
