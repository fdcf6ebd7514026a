/**
 * Reserving, zeroing and freeing a range of a file. Reserved blocks are unwritten extents, which
 * read as zeros. The work takes one transaction for each run, so that any journal can hold it;
 * after a crash, each block of the range is either as it was or as it was asked to be.
 */
import { InodefsError } from '../../errors.js';
import type { Extent } from '../../layout/inodes/extent.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { VolumeFullError } from '../space/block-allocator.js';
import { blockMap, fillHole, releaseBlocks } from '../maps/block-map.js';
import {
  assertWithinLimit,
  moveDataToBlocks,
  regularFile,
  truncateFile,
  writeFile,
  zeroRun,
} from './file.js';
import { editInlineBytes, isInline } from './inline-data.js';
import { assertChangeable, markModified } from '../attributes/inode-rules.js';
import type { Store } from './store.js';

export interface FallocateOptions {
  /** 'reserve', the default, keeps the data. 'zero' drops it and reserves. 'punch' leaves a hole. */
  readonly action?: 'reserve' | 'zero' | 'punch';
  /** Does not grow the file to cover the range. Punching never does. */
  readonly keepSize?: boolean;
}

/** Without room for the whole range, it reserves nothing. */
export function fallocate(
  volume: Store,
  number: number,
  start: number,
  length: number,
  { action = 'reserve', keepSize = false }: FallocateOptions = {},
): void {
  if (start < 0 || length <= 0) throw new InodefsError('EINVAL', 'the range is empty or negative');
  const { blockSize } = volume;
  const end = start + length;
  volume.transact(() => {
    const inode = regularFile(volume, number);
    assertChangeable(inode, action === 'reserve' ? INODE_FLAG.appendOnly : 0);
    if (action !== 'punch') {
      moveDataToBlocks(volume, inode);
      assertCanReserve(volume, inode, end);
    } else if (isInline(inode)) {
      editInlineBytes(volume, inode, (bytes) => bytes.subarray(start, end).fill(0));
    }
    markModified(volume, inode);
  });
  if (isInline(volume.inode(number))) return;
  const { size } = volume.inode(number);
  if (action !== 'punch') reserve(volume, number, Math.floor(start / blockSize), Math.ceil(end / blockSize));
  if (action !== 'reserve') {
    // The block that holds the end of the file is whole if the range covers its data.
    const first = Math.ceil(start / blockSize);
    const last = Math.max(Math.floor(end / blockSize), end >= size ? Math.ceil(size / blockSize) : 0);
    zeroWithinBlock(volume, number, start, Math.min(first * blockSize, end, size));
    if (first <= last) zeroWithinBlock(volume, number, last * blockSize, Math.min(end, size));
    if (first < last) (action === 'punch' ? release : markUnwritten)(volume, number, first, last);
  }
  if (action !== 'punch' && !keepSize && end > size) {
    volume.transact(() => truncateFile(volume, volume.inode(number), end));
  }
}

function assertCanReserve(volume: Store, inode: Inode, end: number): void {
  if (!inode.hasFlag(INODE_FLAG.extents)) {
    throw new InodefsError('ENOTSUP', 'only a file with extents can reserve blocks');
  }
  assertWithinLimit(volume, inode, end);
}

function runAt(volume: Store, number: number, logical: number, end: number): Extent {
  return volume.inspect(() => blockMap(volume, volume.inode(number)).lookup(logical, end - logical));
}

function reserve(volume: Store, number: number, first: number, end: number): void {
  const reserved: Extent[] = [];
  try {
    for (let logical = first; logical < end;) {
      let run = runAt(volume, number, logical, end);
      if (run.physical === 0) {
        const hole = { ...run, unwritten: true };
        run = volume.transact(() => fillHole(volume, volume.inode(number), hole));
        reserved.push(run);
      }
      logical += run.length;
    }
  } catch (error) {
    if (volume.readOnly) throw error;
    for (const { logical, length } of reserved.reverse()) release(volume, number, logical, logical + length);
    throw error;
  }
}

function release(volume: Store, number: number, first: number, end: number): void {
  orZeroing(volume, number, first, end, () => {
    while (!volume.transact(() => releaseBlocks(volume, volume.inode(number), first, end)));
  });
}

/** Where not even the reserve has the blocks to split an extent, the range keeps its own, filled with zeros. */
function orZeroing(volume: Store, number: number, first: number, end: number, remap: () => void): void {
  try {
    remap();
  } catch (error) {
    if (!(error instanceof VolumeFullError) || volume.transactions.isOpen) throw error;
    for (let logical = first; logical < end;) {
      const run = runAt(volume, number, logical, end);
      if (run.physical !== 0 && !run.unwritten) zeroRun(volume, run);
      logical += run.length;
    }
  }
}

/** The range has no holes. */
function markUnwritten(volume: Store, number: number, first: number, end: number): void {
  for (let logical = first; logical < end;) {
    const run = runAt(volume, number, logical, end);
    logical += run.length;
    if (run.unwritten) continue;
    orZeroing(volume, number, run.logical, logical, () =>
      volume.transact(() => {
        const map = blockMap(volume, volume.inode(number));
        map.unmap(run.logical, run.length);
        map.insert({ ...run, unwritten: true });
      }),
    );
  }
}

function zeroWithinBlock(volume: Store, number: number, start: number, end: number): void {
  if (start >= end) return;
  const run = runAt(volume, number, Math.floor(start / volume.blockSize), Math.ceil(end / volume.blockSize));
  if (run.physical !== 0 && !run.unwritten) writeFile(volume, number, Buffer.alloc(end - start), start);
}
