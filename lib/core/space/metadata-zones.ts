/**
 * The blocks that belong to the volume itself: superblocks, descriptors, bitmaps, inode tables and
 * the journal. Every pointer in a file is checked against them before it is followed, so a damaged
 * file cannot be used to read, overwrite or free them.
 */
import { CorruptionError } from '../../errors.js';
import type { Geometry } from '../../layout/geometry.js';
import type { Inode } from '../../layout/inodes/inode.js';
import type { GroupTable } from './group-table.js';
import { endOf, mergeRuns, type Run, totalBlocks } from './runs.js';

const NO_GAP = { start: 0, end: 0 };

export class MetadataZones {
  /** Sorted, with neighbours merged. */
  private runs: Run[] = [];
  /** The stretch between two zones that the last question fell in. Most often the next one does too. */
  private gap = NO_GAP;

  constructor(
    private readonly geometry: Geometry,
    groups: GroupTable,
  ) {
    const runs = [{ start: 0, length: geometry.superblockLocation(0) + 1 }];
    // With flex_bg, each kind of structure mostly continues the last group's, which leaves little to sort.
    const collector = () => {
      let last = { start: 0, length: 0 };
      return (start: number, length: number): void => {
        if (last.length > 0 && start === last.start + last.length) last.length += length;
        else if (length > 0) runs.push((last = { start, length }));
      };
    };
    const [header, blockBitmap, inodeBitmap, inodeTable] = Array.from({ length: 4 }, collector);
    groups.forEach((descriptor, group) => {
      header(geometry.superblockLocation(group), geometry.headerBlocks(group));
      blockBitmap(descriptor.blockBitmap, 1);
      inodeBitmap(descriptor.inodeBitmap, 1);
      inodeTable(descriptor.inodeTable, geometry.inodeTableBlocks);
    });
    this.add(runs);
  }

  add(more: readonly Run[]): void {
    this.runs = mergeRuns(this.runs.concat(more));
    this.gap = NO_GAP;
  }

  get blockCount(): number {
    return totalBlocks(this.runs);
  }

  overlaps(start: number, length: number): boolean {
    if (start >= this.gap.start && start + length <= this.gap.end) return false;
    const { runs } = this;
    const next = this.firstEndingAfter(start);
    this.gap = { start: next > 0 ? endOf(runs[next - 1]) : 0, end: runs.at(next)?.start ?? Infinity };
    return this.gap.end < start + length;
  }

  /** The zones that overlap a range. They may reach beyond it. */
  within(start: number, length: number): Run[] {
    const candidates = this.runs.slice(
      this.firstEndingAfter(start),
      this.firstEndingAfter(start + length) + 1,
    );
    return candidates.filter((run) => run.start < start + length);
  }

  assertData(owner: Inode, start: number, length: number): void {
    const outside = start + length > this.geometry.blockCount;
    if (!outside && !this.overlaps(start, length)) return;
    const place = outside ? 'outside the volume' : "into the volume's own structures";
    throw new CorruptionError(`inode ${owner.number} points ${place}, at block ${start}`);
  }

  private firstEndingAfter(block: number): number {
    let low = 0;
    for (let high = this.runs.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.runs[middle].start + this.runs[middle].length <= block) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
