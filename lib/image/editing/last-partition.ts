/**
 * The last partition of a disk, which can change its size together with the disk. The disk is extended
 * before the table changes and truncated after, so it always holds the whole partition.
 */
import type { Device } from '../../device/device.js';
import { WindowDevice } from '../../device/window-device.js';
import { InodefsError } from '../../errors.js';
import { formatSize } from '../../size.js';
import { type ImageLocation, type ImageOptions, locate, openImageDevice } from '../image.js';
import { hasProtectiveMbr } from '../mbr.js';
import { peekAt, survey, type SurveyedPartition } from '../survey.js';
import { GptEditor } from './gpt-editor.js';
import { mbrEditor } from './mbr-editor.js';
import type { TableEditor } from './table-editor.js';

/** Locks the whole image. */
export function openLastPartition(path: string, options: ImageOptions = {}): Device {
  const disk = openImageDevice(path, { ...options, wholeDisk: true });
  try {
    return lastPartitionOf(disk, options);
  } catch (error) {
    disk.close();
    throw error;
  }
}

/** Refuses a filesystem in any other partition. A disk that is one bare filesystem is returned as it is. */
export function lastPartitionOf(disk: Device, { partition, offset }: ImageLocation = {}): Device {
  const start = locate(disk, { partition, offset })?.start ?? 0;
  const { partitions } = survey(disk);
  if (start === 0 && partitions.length === 0) return disk;
  const found = partitions.find((it) => it.start === start && it.number === (partition ?? it.number));
  if (found) return new LastPartition(disk, found);
  throw new InodefsError(
    'EINVAL',
    `no partition of ${disk.name} starts at offset ${start}; leave out --disk`,
  );
}

export class LastPartition extends WindowDevice {
  private readonly editor: TableEditor;

  constructor(disk: Device, partition: SurveyedPartition) {
    super(disk, partition);
    this.editor = hasProtectiveMbr(peekAt(disk))
      ? new GptEditor(disk, partition)
      : mbrEditor(disk, partition);
  }

  /** The most bytes that it can have on the disk as that is now. */
  get room(): number {
    const { sectorSize, tail, reach } = this.editor;
    return Math.min(this.whole.size - (this.whole.size % sectorSize) - tail, reach) - this.start;
  }

  /** Holds at least `size` bytes afterwards, and nothing past them may be of use. With `cut`, the disk ends there too. */
  refit(size: number, { cut }: { cut: boolean }): void {
    const { whole, editor, start } = this;
    const end = start + Math.ceil(size / editor.sectorSize) * editor.sectorSize;
    if (end > editor.reach) {
      throw new InodefsError(
        'EFBIG',
        `an MBR reaches only ${formatSize(editor.reach)}, so ${this.name} cannot grow past ` +
          `${Math.floor((editor.reach - start) / 1024)}K; give the disk a plain GPT first`,
      );
    }
    if (!whole.resize && end - start > this.room) {
      throw new InodefsError(
        'ENOSPC',
        `${this.name} has room for only ${Math.floor(this.room / 1024)}K (${formatSize(this.room)}); ` +
          'enlarge the device first, or a virtual disk with "qemu-img resize"',
      );
    }
    const needed = end + editor.tail;
    const diskSize = cut && whole.resize ? needed : Math.max(needed, whole.size);
    const resizeDisk = (): void => {
      whole.resize?.(diskSize);
      whole.flush();
    };
    whole.flush();
    editor.settle?.();
    if (diskSize > whole.size) resizeDisk();
    editor.setEnd(end, diskSize);
    this.size = end - start;
    if (diskSize < whole.size) resizeDisk();
  }
}
