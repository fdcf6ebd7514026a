/** Decides from the superblock whether a device can be opened, and for what. Writes nothing. */
import type { Device } from '../../device/device.js';
import { CorruptionError, NotExtError, UnsupportedError } from '../../errors.js';
import { unsupportedFeatures } from '../../layout/features.js';
import {
  CRC32C,
  CREATOR_HURD,
  Superblock,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_OFFSET,
  SUPERBLOCK_SIZE,
} from '../../layout/superblock.js';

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
