/** Finding a file's holes, and copying around them. Preallocated blocks count as a hole. */
import { hasCode } from '../../errors.js';
import { setAttributes } from './status.js';
import { blockMap } from '../maps/block-map.js';
import { readFile, regularFile, writeFile } from './file.js';
import type { Store } from './store.js';

export interface FilePosition {
  readonly number: number;
  readonly position: number;
}

const COPY_CHUNK = 2 ** 20;

/**
 * Where the first data or hole at or after `position` starts. The end of the file is a hole.
 * Undefined if there is none, or if `position` is not inside the file.
 */
export function seek(
  volume: Store,
  number: number,
  position: number,
  wanted: 'data' | 'hole',
): number | undefined {
  const { size } = regularFile(volume, number);
  if (position < 0 || position >= size) return undefined;
  const found = scan(volume, number, position, size, wanted);
  return found === size && wanted === 'data' ? undefined : found;
}

/**
 * Copies up to `length` bytes and returns how many, which is 0 only at the end of the source.
 * A hole that lands past the end of the target stays a hole. The ranges must not overlap.
 */
export function copyRange(volume: Store, source: FilePosition, target: FilePosition, length: number): number {
  const total = Math.max(0, Math.min(length, regularFile(volume, source.number).size - source.position));
  const chunk = Buffer.allocUnsafe(Math.min(total, COPY_CHUNK));

  function copySome(from: number, to: number, left: number): number {
    const extending = to >= volume.inode(target.number).size;
    const skipped = extending ? scan(volume, source.number, from, from + left, 'data') - from : 0;
    if (skipped > 0) {
      setAttributes(volume, target.number, { size: to + skipped });
      return skipped;
    }
    const end = from + Math.min(left, chunk.length);
    const part = chunk.subarray(0, (extending ? scan(volume, source.number, from, end, 'hole') : end) - from);
    readFile(volume, source.number, part, from);
    return writeFile(volume, target.number, part, to);
  }

  let done = 0;
  try {
    while (done < total) done += copySome(source.position + done, target.position + done, total - done);
  } catch (error) {
    if (done === 0 || !(hasCode(error, 'ENOSPC') || hasCode(error, 'EFBIG'))) throw error;
  }
  return done;
}

/** The first position from `start` on that is of the wanted kind, or `end`. */
function scan(volume: Store, number: number, start: number, end: number, wanted: 'data' | 'hole'): number {
  return volume.inspect(() => {
    const { blockSize } = volume;
    const inode = volume.inode(number);
    if (!inode.hasBlockMap) return wanted === 'data' ? start : end;
    const map = blockMap(volume, inode);
    const endBlock = Math.ceil(end / blockSize);
    for (let logical = Math.floor(start / blockSize); logical < endBlock;) {
      const run = map.lookup(logical, endBlock - logical);
      const found = run.physical === 0 || run.unwritten ? 'hole' : 'data';
      if (found === wanted) return Math.max(start, logical * blockSize);
      logical += run.length;
    }
    return end;
  });
}
