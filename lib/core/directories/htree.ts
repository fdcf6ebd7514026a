/**
 * The hash index of a large directory. Every leaf is at the same depth and holds, in any order, the
 * names whose hashes lie between its slot and the next. Names with one hash may straddle leaves;
 * the later slots are then marked CONTINUED. As in the kernel, the tree grows and never shrinks.
 */
import type { Block } from '../../cache/block-cache.js';
import {
  DOT,
  DOT_DOT,
  findRoom,
  formatDirectoryBlock,
  readEntries,
  recordSize,
  type DirectoryEntry,
} from '../../layout/directories/entry.js';
import { CONTINUED, IndexNode, IndexRoot, type IndexSlot } from '../../layout/directories/hash-index.js';
import { INODE_FLAG } from '../../layout/inodes/inode.js';
import type { NameHash } from '../../layout/directories/name-hash.js';
import type { DirectoryBlocks, Place } from './blocks.js';

/** One level of the way from the root to a leaf. */
interface Step {
  readonly block: Block;
  readonly node: IndexNode;
  slot: number;
}

/** The hash that orders the directory, or that will once it has an index. */
export function directoryHash(blocks: DirectoryBlocks): NameHash {
  return (blocks.hash ??= blocks.naming.hash());
}

/** The same, for placing names in an index. */
export function hashForWriting(blocks: DirectoryBlocks): NameHash {
  const { volume } = blocks;
  if (!volume.superblock.statesHashSignedness) volume.modifySuperblock().recordHashSignedness();
  return directoryHash(blocks);
}

/** A position among the leaves. It serves one operation: an insertion leaves it stale. */
export class IndexCursor {
  private readonly path: Step[] = [];
  private readonly rootBlock: Block;
  private readonly depth: number;
  private leavesPassed = 0;

  /** Starts at the first leaf that can hold the hash. */
  constructor(
    private readonly blocks: DirectoryBlocks,
    hash: number,
  ) {
    this.rootBlock = blocks.read(0);
    const root = new IndexRoot(this.rootBlock.data);
    this.depth = root.interiorLevels + 1;
    if (!root.wellFormed || this.depth > this.maxDepth) throw blocks.damaged('its index root is malformed');
    this.descend(hash);
  }

  get leaf(): Block {
    const { child } = this;
    if (child === 0) throw this.blocks.damaged('its index points back to the root');
    return this.blocks.read(child);
  }

  /** The hash in the next leaf's slot; undefined at the last leaf. */
  get nextHash(): number | undefined {
    const step = this.path.findLast(({ node, slot }) => slot + 1 < node.count);
    return step?.node.hash(step.slot + 1);
  }

  /** Moves to the next leaf, which must exist. */
  advance(): void {
    if (++this.leavesPassed >= this.blocks.count) throw this.blocks.damaged('its index repeats blocks');
    const level = this.path.findLastIndex(({ node, slot }) => slot + 1 < node.count);
    this.path.length = level + 1;
    this.path[level].slot++;
    this.descend(-1);
  }

  /** Shares the leaf's entries and one more between it and a new leaf. */
  splitLeaf(entry: DirectoryEntry, hashOf: NameHash): void {
    const { blocks, leaf } = this;
    const entries = [...readEntries(leaf.data), entry]
      .map(({ inode, name, type }) => ({ inode, name, type, hash: hashOf(name) }))
      .sort((left, right) => left.hash - right.hash);
    if (entries.length === 1) throw blocks.damaged(`block ${leaf.number} has neither names nor room`);
    const half = entries.reduce((sum, { name }) => sum + recordSize(name.length), 0) / 2;
    let middle = 0;
    for (let size = 0; size < half && middle < entries.length - 1; middle++) {
      size += recordSize(entries[middle].name.length);
    }

    const sibling = blocks.append();
    blocks.modify(leaf);
    formatDirectoryBlock(leaf.data, entries.slice(0, middle), blocks.checksumSeed);
    formatDirectoryBlock(sibling.data, entries.slice(middle), blocks.checksumSeed);
    const { hash } = entries[middle];
    const continued = hash === entries[middle - 1].hash ? CONTINUED : 0;
    this.insertSlot(this.depth - 1, { hash: hash + continued, block: sibling.logical });
  }

  private get maxDepth(): number {
    return this.blocks.volume.superblock.has('large_dir') ? 3 : 2;
  }

  private get checksummed(): boolean {
    return this.blocks.checksumSeed !== undefined;
  }

  /** Where the path so far leads. */
  get child(): number {
    const step = this.path[this.path.length - 1] as Step | undefined;
    return step ? step.node.block(step.slot) : 0;
  }

  private descend(hash: number): void {
    while (this.path.length < this.depth) {
      const block = this.path.length === 0 ? this.rootBlock : this.blocks.read(this.child);
      const node = new IndexNode(block.data);
      if (
        node.isRoot !== (this.path.length === 0) ||
        !node.wellFormed(this.checksummed, this.blocks.carriesHashes)
      ) {
        throw this.blocks.damaged(`its index block ${block.number} is malformed`);
      }
      this.path.push({ block, node, slot: node.search(hash) });
    }
  }

  /** Adds a slot after the path's own at that level, splitting full nodes on the way up. */
  private insertSlot(level: number, added: IndexSlot): void {
    const { block, node, slot } = this.path[level];
    this.blocks.modify(block);
    if (node.count < node.limit) return node.insert(slot + 1, added);
    if (level === 0 && this.depth === this.maxDepth) throw this.blocks.full();

    const { logical, data } = this.blocks.append();
    const fresh = IndexNode.formatInterior(data, this.checksummed);
    if (level === 0) {
      // An interior node has more slots than the root, so it takes them all and the new one.
      node.moveTo(fresh, 0);
      fresh.insert(slot + 1, added);
      node.insert(0, { hash: 0, block: logical });
      new IndexRoot(block.data).interiorLevels++;
      return;
    }
    const middle = node.count >> 1;
    const hash = node.hash(middle);
    node.moveTo(fresh, middle);
    if (slot < middle) node.insert(slot + 1, added);
    else fresh.insert(slot + 1 - middle, added);
    this.insertSlot(level - 1, { hash, block: logical });
  }
}

export function findInBlock(
  blocks: DirectoryBlocks,
  logical: number,
  name: Buffer,
  block = blocks.read(logical),
): Place {
  return { logical, at: blocks.naming.find(block.data, name)?.at };
}

/** Searches the leaves that can hold the name: nearly always one. */
export function findInIndex(blocks: DirectoryBlocks, name: Buffer): Place {
  const hash = directoryHash(blocks)(name);
  for (const cursor = new IndexCursor(blocks, hash); ; cursor.advance()) {
    const place = findInBlock(blocks, cursor.child, name, cursor.leaf);
    if (place.at !== undefined || cursor.nextHash !== hash + CONTINUED) return place;
  }
}

/** Returns false if the block has no room for the entry. */
export function addToBlock(blocks: DirectoryBlocks, block: Block, entry: DirectoryEntry): boolean {
  const record = findRoom(block.data, entry.name);
  if (!record) return false;
  blocks.modify(block);
  record.insert(entry);
  return true;
}

/** `leaf` is where a search for the name ended, if one did. */
export function addToIndex(blocks: DirectoryBlocks, entry: DirectoryEntry, leaf?: number): void {
  const hashOf = hashForWriting(blocks);
  if (leaf !== undefined && addToBlock(blocks, blocks.read(leaf), entry)) return;
  const cursor = new IndexCursor(blocks, hashOf(entry.name));
  if (!addToBlock(blocks, cursor.leaf, entry)) cursor.splitLeaf(entry, hashOf);
}

/** Turns a directory of one block into a root and one leaf. */
export function createIndex(blocks: DirectoryBlocks): void {
  const { volume, inode, checksumSeed } = blocks;
  const first = blocks.read(0);
  const entries = readEntries(first.data);
  const dots = entries.splice(0, 2);
  if (!dots.at(0)?.name.equals(DOT) || !dots.at(1)?.name.equals(DOT_DOT)) {
    throw blocks.damaged('it does not begin with "." and ".."');
  }
  const leaf = blocks.append();
  formatDirectoryBlock(leaf.data, entries, checksumSeed);
  blocks.modify(first);
  const version = volume.superblock.newIndexHashVersion;
  const root = IndexNode.formatRoot(first.data, dots, version, checksumSeed !== undefined);
  root.insert(0, { hash: 0, block: leaf.logical });
  inode.flags = (inode.flags | INODE_FLAG.index) >>> 0;
}
