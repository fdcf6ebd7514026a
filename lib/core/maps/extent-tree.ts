/**
 * A file's extents, in a B-tree whose root lies in the inode. An index entry's key is the first
 * logical block of the node below it. A full node splits; a full root moves down a level. An empty
 * node is freed, and a root with one small child takes that child's place.
 */
import type { Block, BlockCodec } from '../../cache/block-cache.js';
import { CorruptionError, InodefsError } from '../../errors.js';
import {
  EXTENT_LIMIT,
  ExtentNode,
  MAX_EXTENT_DEPTH,
  maxExtentLength,
  type Extent,
} from '../../layout/inodes/extent.js';
import type { Inode } from '../../layout/inodes/inode.js';
import type { BlockMap } from './block-map.js';
import type { Space } from '../space/space.js';

/** A place in the tree: one entry of one node, and through `parent` the way there. */
interface Place {
  readonly node: ExtentNode;
  /** Absent for the root. */
  readonly block?: Block;
  readonly parent?: Place;
  /** The node covers the logical blocks from `start` up to `end`. */
  readonly start: number;
  readonly end: number;
  /** In a leaf, -1 means before the first extent. */
  index: number;
}

const endOf = (extent: Extent): number => extent.logical + extent.length;

const slice = (extent: Extent, start: number, end: number): Extent => ({
  logical: start,
  physical: extent.physical + start - extent.logical,
  length: end - start,
  unwritten: extent.unwritten,
});

const joins = (left: Extent, right: Extent): boolean =>
  endOf(left) === right.logical &&
  left.physical + left.length === right.physical &&
  !left.unwritten === !right.unwritten &&
  left.length + right.length <= maxExtentLength(left.unwritten);

/** Where the entry after this one starts. */
const nextKey = ({ node, index, end }: Place): number => (index + 1 < node.count ? node.key(index + 1) : end);

export class ExtentTree implements BlockMap, BlockCodec {
  readonly limit = EXTENT_LIMIT;
  private description: string | undefined = undefined;
  /** During `release`, the blocks on their way out that have not become nodes. */
  private leaving: { start: number; length: number } | undefined = undefined;
  private readonly root: ExtentNode;
  private readonly seed: number | undefined;

  constructor(
    private readonly volume: Space,
    private readonly inode: Inode,
  ) {
    this.root = new ExtentNode(inode.blockArea);
    this.seed = inode.checksumSeed;
    const { fault } = this.root;
    if (fault) throw this.damaged(`in its root, ${fault}`);
  }

  get kind(): string {
    return (this.description ??= `extents of inode ${this.inode.number}`);
  }

  lookup(logical: number, maxLength: number): Extent {
    const leaf = this.descend(logical);
    const extent = leaf.index < 0 ? undefined : this.extentAt(leaf);
    if (extent && logical < endOf(extent)) {
      return slice(extent, logical, Math.min(endOf(extent), logical + maxLength));
    }
    const length = logical < this.limit ? Math.min(nextKey(leaf) - logical, maxLength) : maxLength;
    return { logical, physical: 0, length, unwritten: false };
  }

  lastRun(end: number): Extent | undefined {
    while (end > 0) {
      const leaf = this.descend(end - 1);
      if (leaf.index >= 0) {
        const extent = this.extentAt(leaf);
        return slice(extent, extent.logical, Math.min(endOf(extent), end));
      }
      let place: Place | undefined = leaf;
      while (place && place.start >= end) place = place.parent;
      end = place?.start ?? 0;
    }
    return undefined;
  }

  insert(extent: Extent): void {
    for (let start = extent.logical; start < endOf(extent); start += maxExtentLength(extent.unwritten)) {
      const piece = slice(extent, start, Math.min(endOf(extent), start + maxExtentLength(extent.unwritten)));
      this.insertPiece(piece);
    }
  }

  unmap(logical: number, length: number): void {
    const leaf = this.descend(logical);
    const extent = this.extentAt(leaf);
    const before = slice(extent, extent.logical, logical);
    const after = slice(extent, logical + length, endOf(extent));
    if (before.length === 0 && after.length === 0) return this.remove(leaf);
    this.replace(leaf, leaf.index, before.length > 0 ? before : after);
    if (before.length > 0 && after.length > 0) this.add(leaf, after);
  }

  /**
   * With no free block left for a split, the run's own become nodes. That needs no commit in between,
   * because a node is not written to its place before the commit that takes the block from the data.
   */
  release({ logical, physical, length }: Extent): void {
    const leaving = (this.leaving = { start: physical, length });
    try {
      this.unmap(logical, length);
    } finally {
      this.leaving = undefined;
    }
    if (leaving.length > 0) this.volume.blocks.free(this.inode, leaving.start, leaving.length);
  }

  /** Marks a part of one unwritten extent as holding data. For a whole extent this needs no space. */
  markWritten(run: Extent): void {
    const leaf = this.descend(run.logical);
    const written = { ...run, unwritten: false };
    if (this.extentAt(leaf).length === run.length) return this.replace(leaf, leaf.index, written);
    this.unmap(run.logical, run.length);
    this.insert(written);
  }

  *ownBlocks(place = this.top()): Generator<number> {
    if (place.block) yield place.block.number;
    for (place.index = 0; place.node.depth > 0 && place.index < place.node.count; place.index++) {
      yield* this.ownBlocks(this.child(place));
    }
  }

  verify(data: Buffer, number: number): void {
    const node = new ExtentNode(data);
    const fault =
      node.fault ?? (this.seed === undefined || node.intact(this.seed) ? '' : 'the checksum is wrong');
    if (fault) throw this.damaged(`in block ${number}, ${fault}`);
  }

  seal(data: Buffer): void {
    if (this.seed !== undefined) new ExtentNode(data).seal(this.seed);
  }

  private top(): Place {
    return { node: this.root, block: undefined, parent: undefined, start: 0, end: this.limit, index: 0 };
  }

  private child(parent: Place): Place {
    const { logical: start, physical } = this.extentAt(parent);
    const block = this.volume.cache.read(physical, this);
    const node = new ExtentNode(block.data);
    const end = nextKey(parent);
    const inside = node.count === 0 || (node.key(0) >= start && endOf(node.get(node.count - 1)) <= end);
    if (node.depth !== parent.node.depth - 1 || !inside) {
      throw this.damaged(`block ${physical} does not fit its place`);
    }
    return { node, block, parent, start, end, index: 0 };
  }

  /** The last extent that starts at or before `logical`, within the leaf that covers it. */
  private descend(logical: number): Place {
    let place = this.top();
    for (; place.node.depth > 0; place = this.child(place)) {
      place.index = Math.max(0, place.node.search(logical));
    }
    place.index = place.node.search(logical);
    return place;
  }

  private extentAt({ node, index }: Place): Extent {
    const extent = node.get(index);
    this.volume.zones.assertData(this.inode, extent.physical, extent.length);
    return extent;
  }

  private insertPiece(extent: Extent): void {
    const leaf = this.descend(extent.logical);
    const { node, index } = leaf;
    const left = index >= 0 ? node.get(index) : undefined;
    const right = index + 1 < node.count ? node.get(index + 1) : undefined;
    if (left && joins(left, extent)) {
      let merged = { ...left, length: left.length + extent.length };
      if (right && joins(merged, right)) {
        merged = { ...merged, length: merged.length + right.length };
        this.change(leaf).remove(index + 1);
      }
      this.replace(leaf, index, merged);
    } else if (right && joins(extent, right)) {
      this.replace(leaf, index + 1, { ...extent, length: extent.length + right.length });
    } else {
      this.add(leaf, extent);
    }
  }

  private change(place: Place): ExtentNode {
    if (place.block) this.volume.cache.modify(place.block);
    else this.volume.modify(this.inode);
    return place.node;
  }

  private replace(place: Place, index: number, entry: Extent): void {
    this.change(place).set(index, entry);
    if (index === 0) this.updateKey(place);
  }

  private updateKey({ node, parent }: Place): void {
    if (!parent || parent.node.key(parent.index) === node.key(0)) return;
    this.replace(parent, parent.index, { ...parent.node.get(parent.index), logical: node.key(0) });
  }

  /** Puts an entry after the one at `place`. */
  private add(place: Place, entry: Extent): void {
    const node = this.change(place);
    const index = place.index + 1;
    if (node.count < node.capacity) {
      node.insert(index, entry);
      if (index === 0) this.updateKey(place);
      return;
    }
    const { number, node: fresh } = this.createNode(node.depth);
    const pointer = (): Extent => ({ logical: fresh.key(0), physical: number, length: 1 });
    if (!place.parent) {
      if (node.depth === MAX_EXTENT_DEPTH) throw new InodefsError('EFBIG', 'the file has too many extents');
      node.moveTo(fresh, 0);
      fresh.insert(index, entry);
      return node.format(fresh.depth + 1).insert(0, pointer());
    }
    // A file that grows at its end leaves full nodes behind it.
    const kept = index === node.count && place.end === this.limit ? index : node.count >> 1;
    node.moveTo(fresh, kept);
    if (index < kept) this.add(place, entry);
    else fresh.insert(index - kept, entry);
    this.add(place.parent, pointer());
  }

  private createNode(depth: number): { number: number; node: ExtentNode } {
    const { leaving } = this;
    const { blocks } = this.volume;
    const start =
      blocks.freeCount === 0 && leaving?.length
        ? leaving.start + --leaving.length
        : blocks.allocateFromReserve(this.inode).start;
    return { number: start, node: new ExtentNode(this.volume.cache.create(start, this).data).format(depth) };
  }

  private remove(place: Place): void {
    const node = this.change(place);
    node.remove(place.index);
    if (node.count > 0) {
      this.updateKey(place);
      this.shrinkRoot();
    } else if (place.block && place.parent) {
      this.volume.blocks.free(this.inode, place.block.number, 1);
      this.remove(place.parent);
    } else {
      node.format(0);
    }
  }

  private shrinkRoot(): void {
    const { root } = this;
    while (root.depth > 0 && root.count === 1) {
      const child = this.child(this.top());
      if (child.node.count > root.capacity) return;
      const { physical } = root.get(0);
      this.change(child).moveTo(this.change(this.top()).format(child.node.depth), 0);
      this.volume.blocks.free(this.inode, physical, 1);
    }
  }

  private damaged(fault: string): CorruptionError {
    return new CorruptionError(`the extent tree of inode ${this.inode.number} is damaged: ${fault}`);
  }
}
