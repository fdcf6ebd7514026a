/** Writes a directory anew from a list of names, in new blocks, with an index if it needs several. */
import { DOT, DOT_DOT, formatDirectoryBlock, type DirectoryEntry } from '../../layout/directories/entry.js';
import { CONTINUED, IndexNode, IndexRoot, type IndexSlot } from '../../layout/directories/hash-index.js';
import { packEntries } from '../../layout/directories/packing.js';
import { FILE_TYPE, INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { setInlineValue } from './readers/attributes.js';
import { hashOf, mostIndexLevels } from './readers/hash-index.js';
import type { Listing } from './readers/directory.js';
import { writeFile } from './map-writer.js';
import type { Space } from './space.js';
import type { Subject } from './subject.js';

/** The caller stores the inode. */
export function writeDirectory(space: Space, inode: Inode, listing: Listing): void {
  const { subject, census } = space;
  const hasTypes = subject.has('filetype');
  const type = hasTypes ? FILE_TYPE.directory : 0;
  const dots = [
    { inode: inode.number, name: DOT, type },
    { inode: listing.parent, name: DOT_DOT, type },
  ];
  const entries = listing.entries.map((entry) => ({
    ...entry,
    type: hasTypes ? census.typeOf(entry.inode) : 0,
  }));
  const seed = inode.checksumSeed;
  const linear = packEntries([...dots, ...entries], subject.blockSize, seed !== undefined);
  const indexed =
    linear.length > 1 && subject.has('dir_index') && indexedBlocks(subject, dots, entries, seed);
  const blocks = indexed || linear.map((part) => leaf(subject, part, seed));
  if (inode.hasFlag(INODE_FLAG.inlineData)) setInlineValue(inode, undefined);
  inode.flags = ((inode.flags & ~INODE_FLAG.index) | (indexed ? INODE_FLAG.index : 0)) >>> 0;
  writeFile(space, inode, blocks.length, (logical) => blocks[logical]);
}

function leaf({ blockSize }: Subject, entries: DirectoryEntry[], seed: number | undefined): Buffer {
  const data = Buffer.alloc(blockSize);
  formatDirectoryBlock(data, entries, seed);
  return data;
}

/** Undefined where the names are more than an index can hold. */
function indexedBlocks(
  subject: Subject,
  dots: DirectoryEntry[],
  entries: DirectoryEntry[],
  seed: number | undefined,
): Buffer[] | undefined {
  const version = subject.superblock.newIndexHashVersion;
  const hash = hashOf(subject, version);
  if (!hash) return undefined;
  const hashed = entries
    .map((entry) => ({ ...entry, hash: hash(entry.name) }))
    .sort((a, b) => a.hash - b.hash);
  const blocks: Buffer[] = [Buffer.alloc(subject.blockSize)];
  const root = IndexNode.formatRoot(blocks[0], dots, version, seed !== undefined);
  const fill = (node: IndexNode, slots: IndexSlot[]): void => {
    slots.forEach((slot, position) => node.insert(position, slot));
    if (seed !== undefined) node.seal(seed);
  };

  let slots = packEntries(hashed, subject.blockSize, seed !== undefined).map(
    (part, index, parts): IndexSlot => {
      const continued = index > 0 && parts[index - 1].at(-1)?.hash === part[0].hash;
      return {
        hash: part[0].hash + (continued ? CONTINUED : 0),
        block: blocks.push(leaf(subject, part, seed)) - 1,
      };
    },
  );
  while (slots.length > root.limit) {
    if (++new IndexRoot(blocks[0]).interiorLevels >= mostIndexLevels(subject)) return undefined;
    const parents: IndexSlot[] = [];
    while (slots.length > 0) {
      const node = IndexNode.formatInterior(Buffer.alloc(subject.blockSize), seed !== undefined);
      parents.push({ hash: slots[0].hash, block: blocks.push(node.bytes) - 1 });
      fill(node, slots.splice(0, node.limit));
    }
    slots = parents;
  }
  fill(root, slots);
  subject.superblock.recordHashSignedness();
  return blocks;
}
