/** What the editors of both kinds of partition table have in common. */
import type { Device } from '../../device/device.js';
import { InodefsError } from '../../errors.js';

/** Moves the end of one partition. Making an editor writes nothing, and refuses any partition but the last. */
export interface TableEditor {
  readonly sectorSize: number;
  /** The bytes that the table needs after the last partition. */
  readonly tail: number;
  /** The byte past which the table cannot describe a partition. */
  readonly reach: number;
  /** Mends what an earlier cut has left, so that the disk may change its size. */
  settle?(): void;
  /**
   * Ends the partition at byte `end`, on a disk that will have `diskSize` bytes and has at least that many.
   * Nothing after `end` is of use any more. At every moment the partition has its old size or its new one.
   */
  setEnd(end: number, diskSize: number): void;
}

export function notLast(disk: Device, number: number, other: string): InodefsError {
  return new InodefsError(
    'EINVAL',
    `partition ${number} is not the last of ${disk.name}: ${other} is in the way; ` +
      'without --disk, the filesystem is resized within its partition',
  );
}

/** Durable on return, since each step of an edit rests on the one before. */
export function store(disk: Device, bytes: Buffer, position: number): void {
  const present = Buffer.alloc(bytes.length);
  disk.read(present, position);
  if (!present.equals(bytes)) disk.write([bytes], position);
  disk.flush();
}
