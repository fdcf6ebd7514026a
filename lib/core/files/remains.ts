/** What is left of a file or a directory in an image that ends before its volume does. */
import { unlessTruncated } from '../../errors.js';
import { SECTOR_SIZE, type Inode } from '../../layout/inodes/inode.js';
import type { Range } from '../../tree.js';
import { blockMap } from '../maps/block-map.js';
import type { Store } from './store.js';

export interface Remains {
  /** The bytes that hold data and can be read, in order. */
  readonly ranges: Range[];
  readonly isWhole: boolean;
}

export const PARTLY_LOST = 'its contents reach past the end of the image';
export const INODE_LOST = 'its inode lies past the end of the image';
export const ATTRIBUTES_LOST = 'its extended attributes reach past the end of the image';

export const isTruncated = ({ device, geometry }: Store): boolean =>
  device.size < geometry.blockCount * geometry.blockSize;

/** A lost block of the map ends the search, since it cannot say how much it covered. */
export function remainsOf(volume: Store, inode: Inode): Remains {
  const { blockSize, device } = volume;
  // Any but a regular file is read in whole blocks.
  const size =
    inode.isFile || !inode.hasBlockMap ? inode.size : Math.ceil(inode.size / blockSize) * blockSize;
  if (!inode.hasBlockMap) return { ranges: size > 0 ? [{ start: 0, length: size }] : [], isWhole: true };
  const map = blockMap(volume, inode);
  const count = Math.ceil(size / blockSize);
  const ranges: Range[] = [];
  let isWhole = true;
  for (let logical = 0; logical < count;) {
    const run = unlessTruncated(() => map.lookup(logical, count - logical));
    if (!run) return { ranges, isWhole: false };
    const start = logical * blockSize;
    logical += run.length;
    if (run.physical === 0 || run.unwritten) continue;
    const wanted = Math.min(run.length * blockSize, size - start);
    const left = device.size - run.physical * blockSize;
    // A tar's ranges are whole sectors.
    const length = wanted <= left ? wanted : left - (left % SECTOR_SIZE);
    isWhole &&= length === wanted;
    if (length <= 0) continue;
    const last = ranges.at(-1);
    const joined = last && last.start + last.length === start ? ranges.pop() : undefined;
    ranges.push({ start: joined?.start ?? start, length: (joined?.length ?? 0) + length });
  }
  return { ranges, isWhole };
}
