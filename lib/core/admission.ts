/** Decides from the superblock whether a device can be opened, and for what. Writes nothing. */
import type { Device } from '../device/device.js';
import { CorruptionError, InodefsError, UnsupportedError } from '../errors.js';
import { unsupportedFeatures } from '../layout/features.js';
import {
  STATE,
  Superblock,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_OFFSET,
  SUPERBLOCK_SIZE,
} from '../layout/superblock.js';

export function readSuperblock(device: Device): Superblock {
  const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
  if (device.size >= SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE) device.read(superblock.bytes, SUPERBLOCK_OFFSET);
  if (superblock.magic !== SUPERBLOCK_MAGIC) {
    throw new InodefsError('EINVAL', `${device.name} is not an ext2, ext3 or ext4 image`);
  }
  if (!superblock.intact) throw new CorruptionError(`the superblock of ${device.name} fails its checksum`);
  if (superblock.has('needs_recovery')) {
    throw new UnsupportedError(`the journal of ${device.name} needs recovery; run e2fsck on it first`);
  }
  const unsupported = unsupportedFeatures('incompatible', superblock.incompatible);
  if (unsupported.length > 0) {
    throw new UnsupportedError(`${device.name} uses an unsupported feature: ${unsupported.join(', ')}`);
  }
  return superblock;
}

/** Why it would be unsafe to write to this volume, if it would. */
export function reasonNotToWrite(superblock: Superblock): string | undefined {
  const unsupported = unsupportedFeatures('readOnlyCompatible', superblock.readOnlyCompatible);
  if (unsupported.length > 0) return `it uses a feature that cannot be written: ${unsupported.join(', ')}`;
  if (superblock.state !== STATE.clean) return 'it is not marked clean; run e2fsck on it';
  return undefined;
}
