/** Finds out what a device holds: one format, or partitions that each hold one. Writes nothing. */
import type { Device } from '../device/device.js';
import type { Window } from '../device/window-device.js';
import { CorruptionError, InodefsError } from '../errors.js';
import { readGpt } from './gpt.js';
import { hasProtectiveMbr, type Partition, type Peek, readMbr } from './mbr.js';
import { type Format, identify, SIGNATURE_SPAN } from './signatures.js';
import { formatSize } from '../size.js';

export interface SurveyedPartition extends Partition, Window {
  readonly format: Format | undefined;
}

export interface Survey {
  readonly format?: Format;
  readonly partitions: SurveyedPartition[];
  /** Why the partition table cannot be read, where there is one. */
  readonly damage?: CorruptionError;
}

export function survey(device: Device): Survey {
  const peek = peekAt(device);
  const format = identifyAt(device, 0);
  try {
    const table = hasProtectiveMbr(peek) ? readGpt(peek, device.size) : readMbr(peek);
    const partitions = table.map((partition) => ({
      ...partition,
      name: `partition ${partition.number} of ${device.name}`,
      format: identifyAt(device, partition.start, partition.size),
    }));
    // A signature can outlive repartitioning, and boot code can pass for a table: contents decide.
    return format && !partitions.some((partition) => partition.format)
      ? { format, partitions: [] }
      : { partitions };
  } catch (error) {
    if (!(error instanceof CorruptionError)) throw error;
    const damage = new CorruptionError(
      `the partition table of ${device.name} is damaged: ${error.message}; repair it, or give -o offset=BYTES`,
    );
    return format ? { format, partitions: [] } : { partitions: [], damage };
  }
}

export function identifyAt(device: Device, start: number, size = SIGNATURE_SPAN): Format | undefined {
  return identify(peekAt(device)(start, SIGNATURE_SPAN).fill(0, Math.min(size, SIGNATURE_SPAN)));
}

export function peekAt(device: Device): Peek {
  return (position, length) => {
    const bytes = Buffer.alloc(length);
    if (position < device.size) device.read(bytes.subarray(0, device.size - position), position);
    return bytes;
  };
}

export function listPartitions(partitions: readonly SurveyedPartition[]): string {
  return partitions
    .map(({ number, size, label, format }) => {
      const facts = [label && JSON.stringify(label), formatSize(size), format?.name ?? 'unknown contents'];
      return `${number} (${facts.filter(Boolean).join(', ')})`;
    })
    .join(', ');
}

/** Where in an image a filesystem is. With neither a partition nor an offset, it is looked for. */
export interface ImageLocation {
  readonly partition?: number;
  /** In bytes. */
  readonly offset?: number;
  /** Whether a virtual disk may lead to the other host files that it names. */
  readonly allowLinkedFiles?: boolean;
}

/** The location alone, from among other options. */
export function locationOf({ partition, offset, allowLinkedFiles }: ImageLocation): ImageLocation {
  return { partition, offset, allowLinkedFiles };
}

/** The range that a location names, if it names one. */
export function resolveLocation(device: Device, { partition, offset }: ImageLocation): Window | undefined {
  if (partition !== undefined && offset !== undefined) {
    throw new InodefsError('EINVAL', 'give a partition or an offset, not both');
  }
  if (partition !== undefined) return findPartition(device, partition);
  return offset === undefined ? undefined : windowFrom(device, offset);
}

function findPartition(device: Device, number: number): Window {
  const { partitions, format, damage } = survey(device);
  const found = partitions.find((partition) => partition.number === number);
  if (found) return found;
  const instead =
    partitions.length > 0
      ? `it has ${listPartitions(partitions)}`
      : [format ? `it is ${format.name}` : 'it has no partitions', format?.hint].filter(Boolean).join('; ');
  throw damage ?? new InodefsError('ENOENT', `${device.name} has no partition ${number}: ${instead}`);
}

/** Ends at the next partition boundary, so that an offset gives no way into a neighbour. */
function windowFrom(device: Device, offset: number): Window {
  if (!Number.isSafeInteger(offset) || offset < 0 || offset >= device.size) {
    throw new InodefsError(
      'EINVAL',
      `offset ${offset} is not within the ${device.size} bytes of ${device.name}`,
    );
  }
  const boundaries = survey(device).partitions.flatMap(({ start, size }) => [start, start + size]);
  const end = Math.min(device.size, ...boundaries.filter((boundary) => boundary > offset));
  return { name: `${device.name} at offset ${offset}`, start: offset, size: end - offset };
}
