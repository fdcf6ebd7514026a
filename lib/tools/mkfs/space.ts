/**
 * Places a new volume's metadata. Every group fills from its start without gaps, so one count a group
 * describes its bitmap, and all that is free lies in long runs.
 */
import type { Run } from '../../core/space/runs.js';
import type { Geometry } from '../../layout/geometry.js';
import { GroupDescriptor } from '../../layout/group-descriptor.js';
import type { Plan } from './plan.js';

export class Space {
  /** For each group, how many blocks are taken. */
  readonly used: Uint32Array;
  /** The whole descriptor table. */
  readonly descriptors: Buffer;
  private readonly geometry: Geometry;

  /** Places the bitmaps and inode tables: those of a flex group together, kind by kind. */
  constructor({ superblock, geometry }: Plan) {
    const { groupCount } = geometry;
    this.geometry = geometry;
    this.used = Uint32Array.from({ length: groupCount }, (_, group) => geometry.headerBlocks(group));
    this.descriptors = Buffer.alloc(geometry.descriptorBlocks * geometry.blockSize);
    const groupsPerFlex = 2 ** superblock.logGroupsPerFlex;
    for (let first = 0; first < groupCount; first += groupsPerFlex) {
      for (const field of ['blockBitmap', 'inodeBitmap', 'inodeTable'] as const) {
        const length = field === 'inodeTable' ? geometry.inodeTableBlocks : 1;
        for (let group = first; group < Math.min(first + groupsPerFlex, groupCount); group++) {
          this.descriptor(group)[field] = this.take(length, first);
        }
      }
    }
  }

  descriptor(group: number): GroupDescriptor {
    return GroupDescriptor.within(this.descriptors, group, this.geometry);
  }

  /** Returns the first of `length` contiguous blocks, in the first group from `group` on that has them. */
  take(length: number, group = 0): number {
    while (this.freeIn(group) < length) group++;
    this.used[group] += length;
    return this.geometry.groupStart(group) + this.used[group] - length;
  }

  /** Takes `count` blocks, in at most one run a group. */
  takeRuns(count: number): Run[] {
    const runs: Run[] = [];
    for (let group = 0; count > 0; group++) {
      const length = Math.min(count, this.freeIn(group));
      if (length === 0) continue;
      runs.push({ start: this.take(length, group), length });
      count -= length;
    }
    return runs;
  }

  freeIn(group: number): number {
    if (group >= this.geometry.groupCount) throw new RangeError('the plan leaves no room for the metadata');
    return this.geometry.groupLength(group) - this.used[group];
  }
}
