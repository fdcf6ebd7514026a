/**
 * Blocks and inodes for repairs, found from the census since the bitmaps may be wrong. Blocks that
 * the damaged volume still points to are taken last, when there are no others: until then, a repair
 * that is cut short has overwritten nothing that the next one needs.
 */
import { InodefsError } from '../../errors.js';
import { findBit } from '../../layout/bitmap.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { BlockSet } from './scan/block-set.js';
import type { Census } from './scan/census.js';
import { type FileMap, blocksOf } from './readers/map.js';
import type { Subject } from './subject.js';

export class Space {
  /** What any census so far has found in use. Filled in only once a block is wanted. */
  private readonly everUsed: BlockSet;
  private merged = false;
  private cursor = 0;

  constructor(
    readonly subject: Subject,
    private current: Census,
  ) {
    this.everUsed = new BlockSet(subject.geometry);
  }

  get census(): Census {
    return this.current;
  }

  set census(census: Census) {
    this.merge();
    this.current = census;
    this.merged = false;
  }

  take(firstGroup = 0, endGroup = this.subject.geometry.groupCount): number {
    this.merge();
    const spare = this.findFree(
      this.everUsed,
      endGroup - firstGroup === 1 ? firstGroup : this.cursor,
      endGroup,
    );
    const block = spare ?? this.findFree(this.census.claimed, firstGroup, endGroup);
    if (block === undefined) throw full('blocks');
    const { draft, geometry } = this.subject;
    if (endGroup - firstGroup > 1)
      this.cursor = spare === undefined ? endGroup : geometry.groupOfBlock(spare);
    if (spare !== undefined) draft.unreferenced.add(block);
    this.everUsed.add(block);
    this.census.claimed.add(block);
    return block;
  }

  /** Fails now, before anything is changed, unless `count` blocks can be taken. */
  demand(count: number): void {
    const { geometry } = this.subject;
    let lacking = count;
    for (let group = geometry.groupCount - 1; group >= 0 && lacking > 0; group--) {
      const bitmap = this.census.claimed.bitmap(group);
      const end = geometry.groupLength(group);
      for (let bit = findBit(bitmap, 0, end, false); bit < end && lacking > 0; lacking--) {
        bit = findBit(bitmap, bit + 1, end, false);
      }
    }
    if (lacking > 0) throw full('blocks');
  }

  /** Runs `work` with the blocks free that a map is about to give up. If it fails, they stay as they were. */
  replacing({ extents, nodes }: Pick<FileMap, 'extents' | 'nodes'>, work: () => void): void {
    const { claimed, contested } = this.census;
    const blocks = [...blocksOf(extents), ...nodes].filter((block) => !contested.hasAny(block));
    this.merge();
    for (const block of blocks) claimed.delete(block);
    try {
      this.subject.draft.atomically(work);
    } catch (error) {
      for (const block of blocks) claimed.add(block);
      throw error;
    }
  }

  /** A blank inode with one link. The caller stores it. */
  newInode(mode: number, number = this.freeInode()): Inode {
    const { subject } = this;
    const { inodesPerGroup } = subject.geometry;
    const group = subject.geometry.groupOfInode(number);
    const slots = number - group * inodesPerGroup;
    if (slots > subject.initializedInodes(group)) subject.setInitializedInodes(group, slots);
    const inode = subject.inode(number);
    inode.reset(mode, 0, subject.now);
    inode.linkCount = 1;
    this.census.record(inode);
    return inode;
  }

  /** The lowest, so that no uninitialised slot lies before it. */
  private freeInode(): number {
    const index = this.census.types.indexOf(0, this.subject.geometry.firstInode);
    if (index < 0) throw full('inodes');
    return index;
  }

  private merge(): void {
    if (!this.merged) this.everUsed.addAll(this.census.claimed);
    this.merged = true;
  }

  private findFree(used: BlockSet, firstGroup: number, endGroup: number): number | undefined {
    const { geometry } = this.subject;
    for (let group = firstGroup; group < endGroup; group++) {
      const length = geometry.groupLength(group);
      const bit = findBit(used.bitmap(group), 0, length, false);
      if (bit < length) return geometry.groupStart(group) + bit;
    }
    return undefined;
  }
}

const full = (what: string) =>
  new InodefsError('ENOSPC', `the volume has too few free ${what} for this repair`);
