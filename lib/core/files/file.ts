/**
 * A regular file's contents. They pass the cache by: a contiguous run is one device call.
 *
 * No byte that the file never held may show. So a new block is always written whole, and what lies
 * past the end in the last block is zeroed before the file grows over it.
 */
import { hasCode, InodefsError } from '../../errors.js';
import type { Extent } from '../../layout/inodes/extent.js';
import { pointerBlocksFor } from '../../layout/inodes/indirect.js';
import { INODE_FLAG, SECTOR_SIZE, type Inode } from '../../layout/inodes/inode.js';
import { VolumeFullError } from '../space/block-allocator.js';
import { blockMap, fillHole, releaseBlocks } from '../maps/block-map.js';
import { ExtentTree } from '../maps/extent-tree.js';
import {
  dropInlineData,
  editInlineBytes,
  inlineBytes,
  inlineCapacity,
  isInline,
  resizeInline,
} from './inline-data.js';
import { assertChangeable, assertUnencrypted, markModified } from '../attributes/inode-rules.js';
import type { Store } from './store.js';

const ZEROS = new ArrayBuffer(2 ** 20);
const zeros = (length: number): Uint8Array => new Uint8Array(ZEROS, 0, length);
/** A larger file needs the large_file feature. */
const MAX_SMALL_FILE = 2 ** 31 - 1;

export function regularFile(volume: Store, number: number): Inode {
  const inode = volume.inode(number);
  if (inode.isDirectory) throw new InodefsError('EISDIR', `inode ${number} is a directory`);
  if (!inode.isFile) throw new InodefsError('EINVAL', `inode ${number} is not a regular file`);
  assertUnencrypted(inode);
  return inode;
}

/** Returns how many bytes it read, which is less than asked only at the end of the file. */
export function readFile(volume: Store, number: number, target: Buffer, position: number): number {
  return volume.inspect(() => {
    const inode = regularFile(volume, number);
    const total = Math.max(0, Math.min(target.length, inode.size - position));
    if (isInline(inode)) {
      target.fill(0, 0, total).set(inlineBytes(inode).subarray(position, position + total));
      return total;
    }
    for (let done = 0; done < total;) {
      const { run, skip } = runAt(volume, inode, position + done, total - done);
      const part = target.subarray(done, Math.min(total, done + run.length * volume.blockSize - skip));
      if (run.physical === 0 || run.unwritten) part.fill(0);
      else volume.device.read(part, run.physical * volume.blockSize + skip);
      done += part.length;
    }
    return total;
  });
}

/** Returns how many bytes it wrote, which is less than given only if the volume or the file is full. */
export function writeFile(volume: Store, number: number, data: Buffer, position: number): number {
  let done = 0;
  try {
    while (done < data.length)
      done += writeSome(volume, number, done ? data.subarray(done) : data, position + done);
  } catch (error) {
    if (done === 0 || !(hasCode(error, 'ENOSPC') || hasCode(error, 'EFBIG'))) throw error;
  }
  return done;
}

/** Sets the size, inside the caller's transaction. Times are the caller's. */
export function truncateFile(volume: Store, inode: Inode, size: number): void {
  if (isInline(inode) && size <= Math.max(inode.size, inlineCapacity(inode))) {
    return resizeInline(volume, inode, size);
  }
  moveDataToBlocks(volume, inode);
  if (size > inode.size) {
    zeroTail(volume, inode, size);
    return setSize(volume, inode, size);
  }
  setSize(volume, inode, size);
  volume.orphans.trim(inode);
  volume.transactions.afterwards(() => zeroTailAfterCommit(volume, inode));
}

/** Other drivers count on a zeroed tail. Before the commit, those bytes still belong to the file. */
export function zeroTailAfterCommit(volume: Store, { number, generation, size }: Inode): void {
  if (size % volume.blockSize === 0) return;
  volume.committer.afterCommit.set(number, () => {
    const current = volume.inode(number);
    const same = current.generation === generation && current.linkCount > 0;
    if (same && current.hasBlockMap) zeroTail(volume, current, Infinity);
  });
}

/** Overwrites a run's blocks, whatever the map says of them. */
export function zeroRun(volume: Store, { physical, length }: Extent): void {
  const end = (physical + length) * volume.blockSize;
  for (let at = physical * volume.blockSize; at < end; at += ZEROS.byteLength) {
    volume.committer.writeData([zeros(Math.min(ZEROS.byteLength, end - at))], at);
  }
}

/** Gives an inline file a block map, and a block unless it is empty. */
export function moveDataToBlocks(volume: Store, inode: Inode): void {
  if (!isInline(inode)) return;
  const data = inlineBytes(inode);
  dropInlineData(volume, inode);
  if (data.length === 0) return;
  const { physical } = fillHole(volume, inode, { logical: 0, physical: 0, length: 1 });
  volume.committer.writeData([data, zeros(volume.blockSize - data.length)], physical * volume.blockSize);
}

function maxSize(volume: Store, inode: Inode): number {
  if (volume.superblock.revision === 0) return MAX_SMALL_FILE;
  const { blockSize } = volume;
  const mapped = blockMap(volume, inode).limit;
  if (volume.superblock.has('huge_file')) return mapped * blockSize;
  // The kernel refuses a size whose blocks a 32-bit count of sectors could not hold, even if it is sparse.
  const countable = Math.floor(((2 ** 32 - 1) * SECTOR_SIZE) / blockSize);
  const forMap = inode.hasFlag(INODE_FLAG.extents) ? 0 : pointerBlocksFor(countable, blockSize);
  return Math.min(mapped, countable - forMap) * blockSize;
}

function setSize(volume: Store, inode: Inode, size: number): void {
  if (size > MAX_SMALL_FILE) {
    assertWithinLimit(volume, inode, size);
    volume.enableFeature('large_file');
  }
  volume.modify(inode);
  inode.size = size;
}

export function assertWithinLimit(volume: Store, inode: Inode, size: number): void {
  const limit = maxSize(volume, inode);
  if (size > limit) throw new InodefsError('EFBIG', `a file on this volume holds at most ${limit} bytes`);
}

/** The run or hole that holds a byte position, and how far into its first block that is. */
function runAt(volume: Store, inode: Inode, position: number, length: number): { run: Extent; skip: number } {
  const { blockSize } = volume;
  const skip = position % blockSize;
  const blocks = Math.ceil((skip + length) / blockSize);
  return { run: blockMap(volume, inode).lookup((position - skip) / blockSize, blocks), skip };
}

function zeroTail(volume: Store, inode: Inode, end: number): void {
  // Zeros in a block of ciphertext would garble the bytes before them.
  if (inode.size % volume.blockSize === 0 || inode.hasFlag(INODE_FLAG.encrypted)) return;
  const { run, skip } = runAt(volume, inode, inode.size, 1);
  if (run.physical === 0 || run.unwritten) return;
  const length = Math.min(volume.blockSize - skip, end - inode.size);
  volume.committer.writeData([zeros(length)], run.physical * volume.blockSize + skip);
}

/** Writes as much as one run takes, in one transaction. */
function writeSome(volume: Store, number: number, data: Buffer, position: number): number {
  const write = (): number => writeRun(volume, regularFile(volume, number), data, position);
  for (;;) {
    try {
      return volume.transact(write);
    } catch (error) {
      if (!(error instanceof VolumeFullError) || volume.transactions.isOpen) throw error;
      const written = volume.transact(() => {
        const inode = volume.inode(number);
        const extent = unwrittenExtentAt(volume, inode, position);
        if (!extent) throw error;
        return avoidSplit(volume, inode, extent, position + data.length) ? write() : 0;
      });
      if (written > 0) return written;
    }
  }
}

function writeRun(volume: Store, inode: Inode, data: Buffer, position: number): number {
  const { blockSize } = volume;
  assertChangeable(inode, position >= inode.size ? INODE_FLAG.appendOnly : 0);
  if (isInline(inode) && position + data.length <= inlineCapacity(inode)) {
    editInlineBytes(volume, inode, (bytes) => data.copy(bytes, position));
    inode.size = Math.max(inode.size, position + data.length);
    markModified(volume, inode);
    return data.length;
  }
  moveDataToBlocks(volume, inode);
  let wanted = data.length;
  if (position + wanted > MAX_SMALL_FILE) {
    assertWithinLimit(volume, inode, position + 1);
    wanted = Math.min(wanted, maxSize(volume, inode) - position);
  }
  const { run: found, skip } = runAt(volume, inode, position, wanted);
  const run = found.physical === 0 ? fillHole(volume, inode, found) : found;
  if (run.unwritten) new ExtentTree(volume, inode).markWritten(run);
  if (position > inode.size) zeroTail(volume, inode, position);

  const room = run.length * blockSize - skip;
  const part = wanted < data.length || room < wanted ? data.subarray(0, Math.min(wanted, room)) : data;
  if (position + part.length > inode.size) setSize(volume, inode, position + part.length);
  markModified(volume, inode);
  const isNew = found.physical === 0 || found.unwritten;
  const parts: Uint8Array[] = isNew && skip > 0 ? [zeros(skip), part] : [part];
  if (isNew && room > part.length) parts.push(zeros(room - part.length));
  volume.committer.writeData(parts, run.physical * blockSize + (isNew ? 0 : skip));
  return part.length;
}

function unwrittenExtentAt(volume: Store, inode: Inode, position: number): Extent | undefined {
  if (isInline(inode)) return undefined;
  const { run } = runAt(volume, inode, position, Infinity);
  return run.unwritten ? blockMap(volume, inode).lastRun(run.logical + run.length) : undefined;
}

/**
 * Preallocated blocks must take a write up to `end` even when the reserve is used up, so their extent
 * is zeroed and marked as written whole. But written blocks may not lie past the end of the file: an
 * extent that reaches there gives up its last block for the split instead, and the result is false.
 */
function avoidSplit(volume: Store, inode: Inode, extent: Extent, end: number): boolean {
  const last = extent.logical + extent.length - 1;
  if (last * volume.blockSize >= Math.max(inode.size, end)) {
    releaseBlocks(volume, inode, last, last + 1);
    return false;
  }
  zeroRun(volume, extent);
  new ExtentTree(volume, inode).markWritten(extent);
  return true;
}
