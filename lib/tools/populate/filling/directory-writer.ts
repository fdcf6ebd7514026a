/**
 * Writes a directory whose names are all known, in one go: a plain list if it fits the blocks that it
 * has or a single one, else full leaves in hash order under an index that is built from the bottom.
 */
import type { DirectoryBlocks } from '../../../core/directories/blocks.js';
import { hashForWriting } from '../../../core/directories/htree.js';
import { type DirectoryEntry, formatDirectoryBlock } from '../../../layout/directories/entry.js';
import { CONTINUED, IndexNode, IndexRoot, type IndexSlot } from '../../../layout/directories/hash-index.js';
import { packEntries } from '../../../layout/directories/packing.js';
import { INODE_FLAG } from '../../../layout/inodes/inode.js';

/** `reserve` must give the directory that many more blocks, past its size. */
export function writeDirectory(
  blocks: DirectoryBlocks,
  dots: readonly DirectoryEntry[],
  entries: readonly DirectoryEntry[],
  reserve: (count: number) => void,
): void {
  const { volume, inode, checksumSeed, count: present } = blocks;
  const checksummed = checksumSeed !== undefined;
  let next = 0;
  const nextBlock = (): Buffer => {
    if (next++ >= present) return blocks.append().data;
    const block = blocks.read(next - 1);
    blocks.modify(block);
    return block.data;
  };

  const plain = packEntries([...dots, ...entries], volume.blockSize, checksummed);
  if (plain.length <= Math.max(1, present)) {
    reserve(Math.max(0, plain.length - present));
    return plain.forEach((group) => formatDirectoryBlock(nextBlock(), group, checksumSeed));
  }

  const hashOf = hashForWriting(blocks);
  const hashed = entries.map(({ inode, name, type }) => ({ inode, name, type, hash: hashOf(name) }));
  hashed.sort((left, right) => left.hash - right.hash);
  const leaves = packEntries(hashed, volume.blockSize, checksummed);
  const formatRoot = (data: Buffer) =>
    IndexNode.formatRoot(data, dots, volume.superblock.newIndexHashVersion, checksummed);
  const rootLimit = formatRoot(Buffer.alloc(volume.blockSize)).limit;
  const { limit } = IndexNode.formatInterior(Buffer.alloc(volume.blockSize), checksummed);
  const interiors = leaves.length > rootLimit ? Math.ceil(leaves.length / limit) : 0;
  if (interiors > rootLimit) throw blocks.full();
  reserve(Math.max(0, 1 + leaves.length + interiors - present));

  const root = formatRoot(nextBlock());
  let slots = leaves.map((leaf, index): IndexSlot => {
    formatDirectoryBlock(nextBlock(), leaf, checksumSeed);
    const { hash } = leaf[0];
    return { hash: hash + (hash === leaves[index - 1]?.at(-1)?.hash ? CONTINUED : 0), block: next - 1 };
  });
  const fill = (node: IndexNode, some: IndexSlot[]) => some.forEach((slot, at) => node.insert(at, slot));
  if (interiors > 0) {
    new IndexRoot(root.bytes).interiorLevels = 1;
    slots = Array.from({ length: interiors }, (_, index) => {
      const below = slots.slice(index * limit, (index + 1) * limit);
      fill(IndexNode.formatInterior(nextBlock(), checksummed), below);
      return { hash: below[0].hash, block: next - 1 };
    });
  }
  fill(root, slots);
  inode.flags |= INODE_FLAG.index;
}
