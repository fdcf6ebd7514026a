/** Encodes a directory whose names are all known: as a plain list, or as full leaves under an index. */
import { FILE_TYPE, type Inode } from '../inodes/inode.js';
import { type DirectoryEntry, entrySize, formatDirectoryBlock, TAIL_SIZE, dotEntries } from './entry.js';
import { CONTINUED, IndexNode, IndexRoot, type IndexSlot } from './hash-index.js';
import type { NameHash } from './name-hash.js';

export class WholeDirectory {
  private readonly seed: number | undefined;
  private readonly dots: DirectoryEntry[];
  private readonly inOrder: DirectoryEntry[][];

  /** The entries are those other than "." and "..". */
  constructor(
    inode: Inode,
    parent: number,
    private readonly entries: readonly DirectoryEntry[],
    private readonly blockSize: number,
    recordsTypes = true,
  ) {
    this.seed = inode.checksumSeed;
    this.dots = dotEntries(inode.number, parent, recordsTypes ? FILE_TYPE.directory : 0);
    this.inOrder = this.pack([...this.dots, ...entries]);
  }

  /** How many blocks the plain list needs. */
  get plainLength(): number {
    return this.inOrder.length;
  }

  /** Blocks beyond those needed are empty. */
  plain(length = this.plainLength): Buffer[] {
    return Array.from({ length }, (_, index) => this.leaf(this.inOrder[index] ?? []));
  }

  /**
   * The root, the leaves, then each level between them. Undefined if `mostLevels` cannot hold the names.
   * Of an entry that carries hashes, `hashOf` is given those.
   */
  indexed(hashVersion: number, hashOf: NameHash, mostLevels: number): Buffer[] | undefined {
    const { seed, blockSize } = this;
    const hashed = this.entries.map(({ inode, name, type, hashes }) => ({
      inode,
      name,
      type,
      hashes,
      hash: hashOf(hashes ?? name),
    }));
    const leaves = this.pack(hashed.sort((left, right) => left.hash - right.hash));
    const root = IndexNode.formatRoot(Buffer.alloc(blockSize), this.dots, hashVersion, seed !== undefined);
    const blocks = [root.bytes];
    let slots = leaves.map((leaf, index): IndexSlot => {
      const { hash } = leaf[0];
      const continued = hash === leaves[index - 1]?.at(-1)?.hash;
      return { hash: hash + (continued ? CONTINUED : 0), block: blocks.push(this.leaf(leaf)) - 1 };
    });
    while (slots.length > root.limit) {
      if (++new IndexRoot(root.bytes).interiorLevels >= mostLevels) return undefined;
      const parents: IndexSlot[] = [];
      while (slots.length > 0) {
        const node = IndexNode.formatInterior(Buffer.alloc(blockSize), seed !== undefined);
        parents.push({ hash: slots[0].hash, block: blocks.push(node.bytes) - 1 });
        this.fill(node, slots.splice(0, node.limit));
      }
      slots = parents;
    }
    this.fill(root, slots);
    return blocks;
  }

  private leaf(entries: readonly DirectoryEntry[]): Buffer {
    const data = Buffer.alloc(this.blockSize);
    formatDirectoryBlock(data, entries, this.seed);
    return data;
  }

  private fill(node: IndexNode, slots: readonly IndexSlot[]): void {
    slots.forEach((slot, position) => node.insert(position, slot));
    if (this.seed !== undefined) node.seal(this.seed);
  }

  /** Shares the entries out, in their order, among as few blocks as hold them. */
  private pack<Entry extends DirectoryEntry>(entries: readonly Entry[]): Entry[][] {
    const blocks: Entry[][] = [];
    let room = 0;
    for (const entry of entries) {
      const size = entrySize(entry);
      if (size > room) {
        blocks.push([]);
        room = this.blockSize - (this.seed === undefined ? 0 : TAIL_SIZE);
      }
      blocks[blocks.length - 1].push(entry);
      room -= size;
    }
    return blocks;
  }
}
