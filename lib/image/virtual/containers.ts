/**
 * Tells whether a file is a container of a disk, and whether it names other files. QEMU reads the
 * formats, but would open those files to answer that, so the few fields that say it are read here.
 */
import type { Device } from '../../device/device.js';
import { InodefsError } from '../../errors.js';
import { Superblock, SUPERBLOCK_MAGIC, SUPERBLOCK_OFFSET } from '../../layout/superblock.js';
import type { Peek } from '../mbr.js';
import { type Container, EXT, identifyForeign, SIGNATURE_SPAN } from '../signatures.js';
import { peekAt, survey } from '../survey.js';

const SECTOR = 512;
const QCOW2 = { version: 4, backingName: 8, incompatible: 72, externalData: 0x4n };
const VMDK = { flags: 8, capacity: 12, descriptor: 28, descriptorSize: 20 * SECTOR, compressed: 0x10000 };
const VHD = { size: 48, type: 60, checksum: 64, fixed: 2, differencing: 4 };
const LARGEST_LOG_BLOCK_SIZE = 6;

export interface Wrapping {
  readonly container?: Container;
  /** Of a fixed VHD, which is the disk's own bytes and then a footer: how many those are. */
  readonly fixedSize?: number;
}

/**
 * Whoever uses a raw disk can write anything to its first sector, a container's header too. So a file
 * that holds a filesystem as it stands is raw, which no true container does.
 */
export function recognise(file: Device, warn?: (message: string) => void): Wrapping {
  const peek = peekAt(file);
  const head = peek(0, SIGNATURE_SPAN);
  const fixedSize = fixedVhdSize(file, peek);
  const format = identifyForeign(head);
  if (!format?.container) return { fixedSize };
  if (hasSuperblock(head) || survey(file).partitions.some((partition) => partition.format === EXT)) {
    warn?.(
      `${file.name} begins like ${format.name}, but holds a filesystem as it stands; it is taken as raw`,
    );
    return { fixedSize };
  }
  if (fixedSize === undefined) return { container: format.container };
  throw new InodefsError(
    'EINVAL',
    `${file.name} begins like ${format.name} and ends like a fixed VHD; convert it with \`qemu-img convert -f FORMAT\``,
  );
}

/** More than the magic number, whose two bytes a container's tables may hold by chance. */
function hasSuperblock(head: Buffer): boolean {
  const { magic, logBlockSize, inodeCount, inodesPerGroup } = new Superblock(head, SUPERBLOCK_OFFSET);
  const fits = logBlockSize <= LARGEST_LOG_BLOCK_SIZE && inodeCount > 0 && inodeCount % inodesPerGroup === 0;
  return magic === SUPERBLOCK_MAGIC && fits;
}

function fixedVhdSize(file: Device, peek: Peek): number | undefined {
  const size = file.size - SECTOR;
  if (size <= 0) return undefined;
  const footer = peek(size, SECTOR);
  if (footer.toString('latin1', 0, 8) !== 'conectix') return undefined;
  const checksum = footer.readUInt32BE(VHD.checksum);
  const sum = footer.fill(0, VHD.checksum, VHD.checksum + 4).reduce((total, byte) => total + byte, 0);
  const isFixed = footer.readUInt32BE(VHD.type) === VHD.fixed && checksum === ~sum >>> 0;
  // The size tells it from the end of a VHD that is stored inside a raw disk.
  return isFixed && footer.readBigUInt64BE(VHD.size) === BigInt(size) ? size : undefined;
}

/** What else the container needs. Completes "the image names ...". */
export function linkOf(file: Device, container: Container): string | undefined {
  const peek = peekAt(file);
  const header = peek(0, SECTOR);
  if (container === 'qcow2') {
    if (header.readBigUInt64BE(QCOW2.backingName) !== 0n) return 'a backing file';
    const features =
      header.readUInt32BE(QCOW2.version) >= 3 ? header.readBigUInt64BE(QCOW2.incompatible) : 0n;
    return features & QCOW2.externalData ? 'a data file' : undefined;
  }
  if (container !== 'vmdk') return undefined;
  if (!isSparseVmdk(header) || header.readBigUInt64LE(VMDK.capacity) === 0n) return 'extent files';
  // QEMU looks in the second sector, wherever the header says that the descriptor is.
  const places = [SECTOR, Number(header.readBigUInt64LE(VMDK.descriptor)) * SECTOR];
  const hasParent = places.some((place) => peek(place, VMDK.descriptorSize).includes('parentFileNameHint'));
  return hasParent ? 'a parent disk' : undefined;
}

const isSparseVmdk = (header: Buffer): boolean => header.toString('latin1', 0, 4) === 'KDMV';

/** QEMU refuses a differencing VHDX or VDI, but would show such a VHD without its parent's data. */
export function assertStandsAlone(file: Device, container: Container): void {
  if (container !== 'vpc' || peekAt(file)(0, SECTOR).readUInt32BE(VHD.type) !== VHD.differencing) return;
  throw new InodefsError(
    'ENOTSUP',
    `${file.name} is a differencing VHD, which QEMU cannot join to its parent; merge the two first`,
  );
}

/** Completes "the image is ...", for one that can only be read. */
export function readOnlyKind(file: Device, container: Container): string | undefined {
  if (container === 'android') return 'an Android sparse image';
  const header = peekAt(file)(0, SECTOR);
  const isStream =
    container === 'vmdk' && isSparseVmdk(header) && header.readUInt32LE(VMDK.flags) & VMDK.compressed;
  return isStream ? 'a compressed VMDK' : undefined;
}
