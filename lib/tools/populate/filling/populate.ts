/**
 * Fills a new volume from a tree. Blocks are handed out from the front, each after the last, so files
 * lie in one piece and the data of many small ones reaches the device in one write. A failure leaves
 * the volume unusable: whoever calls this throws it away.
 */
import { hashForWriting } from '../../../core/directories/htree.js';
import { blockMap, initializeMap } from '../../../core/maps/block-map.js';
import { DirectoryBlocks } from '../../../core/directories/blocks.js';
import { truncateFile } from '../../../core/files/file.js';
import { addLink } from '../../../core/directories/links.js';
import { storeTarget } from '../../../core/files/symlink.js';
import type { Volume } from '../../../core/volume/volume.js';
import { setXattr } from '../../../core/attributes/xattrs.js';
import { hasCode } from '../../../errors.js';
import type { DirectoryEntry } from '../../../layout/directories/entry.js';
import { WholeDirectory } from '../../../layout/directories/whole-directory.js';
import type { Extent } from '../../../layout/inodes/extent.js';
import { FILE_TYPE, type Inode, INODE_FLAG, ROOT_INODE } from '../../../layout/inodes/inode.js';
import { CHUNK_SIZE, type DataWriter } from './data-writer.js';
import { FreshSpace } from './fresh-space.js';
import { GENERATION, PlainFiles } from './plain-files.js';
import {
  bytesOf,
  childrenOf,
  concerning,
  type Contents,
  coveringRuns,
  isWholeRange,
  LOST_AND_FOUND,
} from '../../../tree.js';
import { pathOf, quoted, type TreeEntry, type TreeNode, typeOfNode } from '../../../tree.js';

/** A step is one name, or at most a chunk of data. */
const STEPS_PER_TRANSACTION = 128;
/** All that a volume without large_dir allows. */
const INDEX_LEVELS = 2;

/** Yields how many steps it has taken, where that is not one. */
type Steps = Generator<number | void, void>;

/** Calls `pause` between transactions. */
export async function populate(
  volume: Volume,
  root: TreeNode,
  data: DataWriter,
  pause: () => Promise<void>,
): Promise<void> {
  volume.blocks.keepsReserve = false;
  const space = new FreshSpace(volume);
  const filler = new Filler(volume, space, data);
  const steps = filler.fill(root);
  const advance = (): boolean => {
    try {
      for (let count = 0; count < STEPS_PER_TRANSACTION;) {
        const { done, value } = steps.next();
        if (done) return false;
        count += value ?? 1;
      }
      space.leaveTransaction();
      return true;
    } catch (cause) {
      // In disguise, because `transact` answers ENOSPC by trying again, and steps cannot be repeated.
      throw new StepFailure('', { cause });
    }
  };
  try {
    while (volume.transact(advance)) await pause();
    data.flush();
  } catch (error) {
    if (!(error instanceof StepFailure)) throw error;
    // Data is read and written late, so a failure of that may be about any file, and says which.
    throw hasCode(error.cause, 'EIO') ? error.cause : concerning(quoted(pathOf(filler.current)), error.cause);
  } finally {
    steps.return();
  }
}

class StepFailure extends Error {}

/** An `Inode` is good for one transaction, so none is kept across a `yield`. */
class Filler {
  current!: TreeEntry;
  /** Of the nodes that are met again: directories, and those with several names or with attributes. */
  private readonly numbers = new Map<TreeNode, number>();
  /** A value may take an inode of its own, which only the core can allocate, and only at the end. */
  private readonly awaitingXattrs: TreeEntry[] = [];
  private readonly plainFiles: PlainFiles | undefined;

  constructor(
    private readonly volume: Volume,
    private readonly space: FreshSpace,
    private readonly data: DataWriter,
  ) {
    if (volume.superblock.has('extent')) this.plainFiles = new PlainFiles(volume.geometry, volume.now());
  }

  *fill(root: TreeNode): Steps {
    const { volume, numbers } = this;
    numbers.set(root, ROOT_INODE).set(root.children!.get(LOST_AND_FOUND)!, volume.geometry.firstInode);
    const pending: TreeEntry[] = [{ node: root, name: '' }];
    for (let directory; (directory = pending.pop());) {
      const children = childrenOf(directory);
      const entries: DirectoryEntry[] = [];
      const subdirectories: TreeEntry[] = [];
      while (entries.length < children.length) {
        const count = this.addPlainFiles(children, entries);
        if (count === 0) {
          const child = children[entries.length];
          entries.push(entryOf(child, yield* this.add(child)));
          if (child.node.children) subdirectories.push(child);
        }
        yield count || 1;
      }
      this.finishDirectory((this.current = directory), entries);
      for (const child of subdirectories.reverse()) pending.push(child);
      yield;
    }
    this.space.finish();
    for (const entry of this.awaitingXattrs.splice(0)) {
      this.storeXattrs(numbers.get((this.current = entry).node)!, entry.node);
      yield;
    }
  }

  /** Most names pass through this loop alone. It takes the next few that have no entry, and returns how many. */
  private addPlainFiles(children: TreeEntry[], entries: DirectoryEntry[]): number {
    const first = entries.length;
    while (entries.length < Math.min(children.length, first + STEPS_PER_TRANSACTION)) {
      const child = (this.current = children[entries.length]);
      const number = this.space.nextInode;
      if (child.node.isLinked || !this.createPlainFile(child.node)) break;
      entries.push(entryOf(child, number));
    }
    return entries.length - first;
  }

  /** Any other name. Returns the number of its inode. */
  private *add({ node }: TreeEntry): Generator<number | void, number> {
    const { volume, numbers } = this;
    const known = numbers.get(node);
    if (known !== undefined) {
      if (!node.children) addLink(volume, volume.inode(known));
      return known;
    }
    const number = this.space.nextInode;
    if (node.isLinked || node.children || node.xattrs) numbers.set(node, number);
    if (!this.createPlainFile(node)) yield* this.create(node);
    return number;
  }

  /** Returns false, and does nothing, unless it is a small file that takes the next blocks and no more. */
  private createPlainFile(node: TreeNode): boolean {
    const { space, plainFiles } = this;
    const { blockSize } = this.volume;
    const { contents } = node;
    if (!contents || !plainFiles?.suits(node) || !isSmallAndDense(contents)) return false;
    const length = Math.ceil(contents.size / blockSize);
    const start = length && space.takeBlocks(length);
    if (length > 0 && start === 0) return false;
    space.putInode(plainFiles.encode(space.nextInode, node, contents.size, start));
    if (length > 0) this.data.copyWhole(contents, start * blockSize, length * blockSize);
    return true;
  }

  /** Any other inode, through the core. A directory is finished after its entries. */
  private *create(node: TreeNode): Steps {
    const { volume } = this;
    const blank = this.space.takeInode(node.children !== undefined);
    blank.reset(node.mode, GENERATION, volume.now());
    blank.linkCount = 1;
    setStatus(blank, node);
    blank.seal();
    const inode = this.open(blank.number);
    if (node.device) inode.device = node.device;
    if (inode.hasBlockMap) initializeMap(volume, inode);
    if (node.children) return;
    if (node.target !== undefined) storeTarget(volume, inode, bytesOf(node.target));
    if (node.contents) truncateFile(volume, inode, node.contents.size);
    this.setXattrs(inode, node);
    if (node.contents?.ranges.length) yield* this.copy(inode.number, node.contents);
  }

  /** Readies an inode for the core, which may allocate blocks. */
  private open(number: number): Inode {
    const inode = this.volume.inode(number);
    this.volume.modify(inode);
    this.space.settleBlocks();
    return inode;
  }

  private finishDirectory({ node, parent }: TreeEntry, entries: DirectoryEntry[]): void {
    const { volume, numbers } = this;
    const inode = this.open(numbers.get(node)!);
    this.writeNames(inode, numbers.get(parent?.node ?? node)!, entries);
    inode.linkCount = 2;
    for (const { type } of entries) if (type === FILE_TYPE.directory) addLink(volume, inode);
    setStatus(inode, node);
    this.setXattrs(inode, node);
  }

  /** A plain list if that fits the blocks that the directory has, or a single one. */
  private writeNames(inode: Inode, parent: number, entries: DirectoryEntry[]): void {
    const { superblock, blockSize } = this.volume;
    const blocks = DirectoryBlocks.of(this.volume, inode);
    const present = blocks.count;
    const recordsTypes = superblock.has('filetype');
    const stored = recordsTypes ? entries : entries.map((entry) => ({ ...entry, type: 0 }));
    const directory = new WholeDirectory(inode, parent, stored, blockSize, recordsTypes);
    const isPlain = !superblock.has('dir_index') || directory.plainLength <= Math.max(1, present);
    const contents = isPlain
      ? directory.plain()
      : directory.indexed(superblock.newIndexHashVersion, hashForWriting(blocks), INDEX_LEVELS);
    if (!contents) throw blocks.full();
    for (let mapped = present; mapped < contents.length;) {
      mapped += this.allocate(inode, mapped, contents.length - mapped).length;
    }
    contents.forEach((data, logical) => {
      if (logical < present) blocks.modify(blocks.read(logical));
      data.copy((logical < present ? blocks.read(logical) : blocks.append()).data);
    });
    blocks.sought = undefined;
    if (!isPlain) inode.flags |= INODE_FLAG.index;
  }

  private setXattrs(inode: Inode, node: TreeNode): void {
    if (node.xattrs && this.volume.superblock.has('ea_inode')) this.awaitingXattrs.push(this.current);
    else this.storeXattrs(inode.number, node);
  }

  private storeXattrs(number: number, { xattrs }: TreeNode): void {
    for (const name of [...(xattrs?.keys() ?? [])].sort()) {
      try {
        setXattr(this.volume, number, bytesOf(name), xattrs!.get(name)!);
      } catch (error) {
        throw concerning(`attribute ${quoted(name)}`, error);
      }
    }
  }

  private *copy(number: number, contents: Contents): Steps {
    const { blockSize } = this.volume;
    const reader = contents.open();
    try {
      for (const { start, length } of coveringRuns(contents.ranges, blockSize)) {
        for (let logical = start; logical < start + length;) {
          const run = this.allocate(this.volume.inode(number), logical, start + length - logical);
          for (let done = 0, total = run.length * blockSize; done < total; done += CHUNK_SIZE) {
            const room = this.data.roomAt(
              run.physical * blockSize + done,
              Math.min(CHUNK_SIZE, total - done),
            );
            reader.read(room, logical * blockSize + done);
            yield;
          }
          logical += run.length;
        }
      }
    } finally {
      reader.close();
    }
  }

  /** Maps between one and `count` blocks. */
  private allocate(inode: Inode, logical: number, count: number): Extent {
    const { start, length } = this.volume.blocks.allocate(inode, this.space.goal, count);
    const extent = { logical, physical: start, length };
    blockMap(this.volume, inode).insert(extent);
    this.space.goal = start + length;
    return extent;
  }
}

const entryOf = ({ name, node }: TreeEntry, inode: number): DirectoryEntry => ({
  name: bytesOf(name),
  inode,
  type: typeOfNode(node),
});

const isSmallAndDense = ({ size, ranges }: Contents): boolean =>
  size <= CHUNK_SIZE && isWholeRange(ranges, size);

function setStatus(inode: Inode, { mode, uid, gid, mtime, atime = mtime }: TreeNode): void {
  inode.mode = mode;
  inode.uid = uid;
  inode.gid = gid;
  if (mtime) inode.mtime = mtime;
  if (atime) inode.atime = atime;
}
