/** Finds the ext filesystem in an existing image, or says what is there instead. */
import type { Device } from '../device/device.js';
import type { FileDeviceOptions } from '../device/file-device.js';
import type { Window } from '../device/window-device.js';
import { hasCode, InodefsError, NotExtError } from '../errors.js';
import { openDisk, ReadOnlyFormatError } from './disk.js';
import { EXT, type Format } from './signatures.js';
import { Superblock, SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE } from '../layout/superblock.js';
import { identifyAt, type ImageLocation, listPartitions, resolveLocation, survey } from './survey.js';

export type { ImageLocation };

export interface ImageOptions extends ImageLocation, Pick<FileDeviceOptions, 'dropBehind'> {
  readonly readOnly?: boolean;
  /** Open a write-protected image for reading, with a warning, rather than fail. */
  readonly orReadOnly?: boolean;
  readonly warn?: (message: string) => void;
  /** Accept contents that cannot be recognised: they may be a filesystem that lost its superblock. */
  readonly damaged?: boolean;
  /** Open and lock all of the image, whatever it holds. */
  readonly wholeDisk?: boolean;
}

export function openImageDevice(path: string, options: ImageOptions = {}): Device {
  const { readOnly, orReadOnly, warn, allowLinkedFiles, dropBehind } = options;
  try {
    const select = (whole: Device) => locate(whole, options);
    return openDisk(path, { readOnly, warn, allowLinkedFiles, dropBehind, select });
  } catch (error) {
    if (readOnly || !orReadOnly || !hasCode(error, 'EROFS')) throw error;
    const device = openImageDevice(path, { ...options, readOnly: true });
    const kind = error instanceof ReadOnlyFormatError ? error.kind : 'write-protected';
    warn?.(`${path} is ${kind}, so it is opened read-only`);
    return device;
  }
}

/** The range that holds the filesystem; undefined where that is the whole device. */
export function locate(whole: Device, options: ImageOptions): Window | undefined {
  if (options.wholeDisk) return undefined;
  const { damaged = false } = options;
  const window = resolveLocation(whole, options);
  if (window) {
    if (options.offset === 0 && hasStrayTable(whole))
      return void demandExt(whole.name, identifyAt(whole, 0), damaged);
    if (window.start >= whole.size) {
      throw new InodefsError('EINVAL', `${window.name} starts past the end of the image, which is truncated`);
    }
    demandExt(window.name, identifyAt(whole, window.start, window.size), damaged);
    return window;
  }
  const { format, partitions, damage } = survey(whole);
  if (damage) throw damage;
  if (partitions.length === 0) {
    demandExt(whole.name, format, damaged);
    return undefined;
  }
  let candidates = partitions.filter((partition) => partition.format === EXT);
  if (damaged && candidates.length === 0) candidates = partitions.filter((partition) => !partition.format);
  if (candidates.length === 1) return candidates[0];
  const problem =
    candidates.length > 1
      ? 'has several partitions; choose one with --partition N'
      : 'has no ext2, ext3 or ext4 partition, only';
  throw new InodefsError('EINVAL', `${whole.name} ${problem}: ${listPartitions(partitions)}`);
}

/**
 * Whether the partitions hold nothing of their own. They may then be drawn over a bare volume that has
 * lost its superblock, and must not keep the check from its backups. One may even start at a backup.
 */
function hasStrayTable(whole: Device): boolean {
  const startsAtBackup = (start: number): boolean => {
    const superblock = new Superblock(Buffer.alloc(SUPERBLOCK_SIZE));
    whole.read(superblock.bytes, start + SUPERBLOCK_OFFSET);
    return superblock.group > 0 && superblock.group * superblock.blocksPerGroup * SUPERBLOCK_SIZE === start;
  };
  const { partitions } = survey(whole);
  return (
    partitions.length > 0 &&
    partitions.every(({ format, start }) => !format || (format === EXT && startsAtBackup(start)))
  );
}

function demandExt(name: string, format: Format | undefined, damaged: boolean): void {
  if (format === EXT || (damaged && !format)) return;
  throw new NotExtError(name, format && `it is ${format.name}; ${format.hint}`);
}
