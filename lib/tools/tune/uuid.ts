/**
 * What depends on a volume's UUID. It starts every checksum under metadata_csum, unless metadata_csum_seed
 * stores that start, and the descriptors' under uninit_bg. The journal's start from a UUID of its own.
 *
 * The checksums of metadata_csum are never rewritten. No commit could hold them all, and e2fsck takes the
 * inodes of a half-rewritten volume for garbage and clears them.
 */
import { randomBytes } from 'node:crypto';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError } from '../../errors.js';
import { crc16, crc32c } from '../../layout/checksum.js';
import type { Superblock } from '../../layout/superblock.js';
import { asUuid } from '../mkfs/options.js';

interface Crc {
  readonly width: number;
  of(bytes: Buffer): number;
}

const CRC32C: Crc = { width: 4, of: (bytes) => crc32c(0xffffffff, bytes) };
const CRC16: Crc = { width: 2, of: (bytes) => crc16(0xffff, bytes) };

/** The CRC through which the UUID enters checksums, if it does. */
function crcInUse(superblock: Superblock): Crc | undefined {
  if (superblock.has('metadata_csum')) return superblock.has('metadata_csum_seed') ? undefined : CRC32C;
  return superblock.has('uninit_bg') ? CRC16 : undefined;
}

/** Makes ready for `uuid`, and returns the change itself, which belongs in one transaction. */
export function prepareUuid(volume: Volume, uuid: Buffer): () => void {
  const { superblock, geometry, device } = volume;
  const crc = crcInUse(superblock);
  const changesSeed = crc !== undefined && crc.of(uuid) !== crc.of(superblock.uuid);
  if (changesSeed && crc === CRC32C) {
    // It lies in another sector than the feature and the UUID, and must be there before them.
    volume.transact(() => (volume.modifySuperblock().storedChecksumSeed = crc.of(superblock.uuid)));
    volume.writeBack();
    volume.options.warn?.(
      `${device.name} gets the metadata_csum_seed feature, which Linux before 4.4 and GRUB before 2.12 ` +
        'may refuse; a random UUID needs no such feature',
    );
  }
  return () => {
    if (changesSeed && crc === CRC32C) volume.enableFeature('metadata_csum_seed');
    // Each descriptor is verified under the old UUID as it is read, and sealed under the new by the commit.
    if (changesSeed && crc === CRC16) {
      for (let group = 0; group < geometry.groupCount; group++) volume.groups.get(group, true);
    }
    volume.modifySuperblock().uuid = uuid;
  };
}

/** Throws unless the volume can take it. */
export function chooseUuid({ superblock, device }: Volume, wanted: Buffer | 'random'): Buffer {
  const old = superblock.uuid;
  // The hashes of attribute values in inodes start from the UUID even where there is no seed to store.
  const seedsHashes = superblock.has('ea_inode') && !superblock.has('metadata_csum');
  const uuid = wanted === 'random' ? randomUuid(old, seedsHashes ? CRC32C : crcInUse(superblock)) : wanted;
  if (uuid.length !== old.length) throw new InodefsError('EINVAL', 'a UUID has 16 bytes');
  if (superblock.has('stable_inodes') && !uuid.equals(old)) {
    throw new InodefsError(
      'EPERM',
      `${device.name} has stable_inodes: encryption keys may depend on its UUID`,
    );
  }
  if (seedsHashes && CRC32C.of(uuid) !== CRC32C.of(old)) {
    throw new InodefsError(
      'ENOTSUP',
      `${device.name} has ea_inode without metadata_csum, so its UUID can only become a random one`,
    );
  }
  return uuid;
}

/**
 * One with the same CRC as `old`, so that no checksum changes. A CRC takes in its last bytes by XOR with
 * its state so far, so these can make up for any difference in that state. 90 random bits are left.
 */
function randomUuid(old: Buffer, crc: Crc | undefined): Buffer {
  const uuid = asUuid(randomBytes(old.length));
  if (!crc) return uuid;
  const at = old.length - crc.width;
  const difference = crc.of(old.subarray(0, at)) ^ crc.of(uuid.subarray(0, at));
  uuid.writeUIntLE((old.readUIntLE(at, crc.width) ^ difference) >>> 0, at, crc.width);
  return uuid;
}
