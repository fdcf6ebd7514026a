/**
 * Fills a new volume from a tree. Blocks are handed out from the front, each after the last, so files
 * lie in one piece and the data of many small ones reaches the device in one write. A failure leaves
 * the volume unusable: whoever calls this throws it away.
 */
import { blockMap, initializeMap } from '../../core/block-map.js';
import { DirectoryBlocks } from '../../core/directory-block.js';
import { truncateFile } from '../../core/file.js';
import { addLink } from '../../core/inode-rules.js';
import { storeTarget } from '../../core/symlink.js';
import type { Volume } from '../../core/volume.js';
import { setXattr } from '../../core/xattrs.js';
import { DOT, DOT_DOT, type DirectoryEntry } from '../../layout/directory-entry.js';
import type { Extent } from '../../layout/extent.js';
import { FILE_TYPE, type Inode, ROOT_INODE } from '../../layout/inode.js';
import { writeDirectory } from './directory-writer.js';
import { bytesOf, childrenOf, concerning, type Contents, coveringRuns, LOST_AND_FOUND } from './tree.js';
import { pathOf, quoted, type TreeEntry, type TreeNode, typeOfNode } from './tree.js';

const BUFFER_SIZE = 2 ** 20;
/** A step is one name, or at most a buffer of data. */
const STEPS_PER_TRANSACTION = 128;

type Steps<T = void> = Generator<void, T>;

export interface PopulateOptions {
  /** Reads the data, but does not write it. */
  readonly rehearsal: boolean;
  /** Called between transactions, with the bytes of data so far. */
  pause(bytes: number): Promise<void>;
}

export async function populate(volume: Volume, root: TreeNode, options: PopulateOptions): Promise<void> {
  const filler = new Filler(volume, options.rehearsal);
  const steps = filler.fill(root);
  const advance = (): boolean => {
    try {
      for (let count = 0; count < STEPS_PER_TRANSACTION; count++) if (steps.next().done) return false;
      return true;
    } catch (cause) {
      // In disguise, because `transact` answers ENOSPC by trying again, and steps cannot be repeated.
      throw new StepFailure('', { cause });
    }
  };
  try {
    while (volume.transact(advance)) await options.pause(filler.bytesDone);
  } catch (error) {
    throw error instanceof StepFailure ? concerning(quoted(pathOf(filler.current)), error.cause) : error;
  } finally {
    steps.return();
  }
}

class StepFailure extends Error {}

/** An `Inode` is good for one transaction, so none is kept across a `yield`. */
class Filler {
  current!: TreeEntry;
  bytesDone = 0;
  private readonly numbers = new Map<TreeNode, number>();
  private goal = 0;
  private readonly buffer = Buffer.allocUnsafe(BUFFER_SIZE);
  private buffered = { position: 0, length: 0 };

  constructor(
    private readonly volume: Volume,
    private readonly rehearsal: boolean,
  ) {}

  *fill(root: TreeNode): Steps {
    const { volume, numbers } = this;
    numbers.set(root, ROOT_INODE).set(root.children!.get(LOST_AND_FOUND)!, volume.geometry.firstInode);
    const pending: TreeEntry[] = [{ node: root, name: '' }];
    for (let directory; (directory = pending.pop());) {
      const number = numbers.get(directory.node)!;
      const children = childrenOf(directory);
      const entries: DirectoryEntry[] = [];
      for (const child of children) {
        const { node, name } = (this.current = child);
        if (!numbers.has(node)) yield* this.create(number, node);
        else if (!node.children) addLink(volume, volume.inode(numbers.get(node)!));
        entries.push({ name: bytesOf(name), inode: numbers.get(node)!, type: typeOfNode(node) });
        yield;
      }
      this.finishDirectory((this.current = directory), entries);
      for (const child of children.reverse()) if (child.node.children) pending.push(child);
      yield;
    }
    this.writeBuffered();
  }

  private *create(parent: number, node: TreeNode): Steps {
    const { volume } = this;
    const inode = volume.inodes.allocate(parent, node.mode);
    this.numbers.set(node, inode.number);
    inode.linkCount = 1;
    if (node.device) inode.device = node.device;
    if (inode.hasBlockMap) initializeMap(volume, inode);
    if (node.children) return;
    if (node.target !== undefined) storeTarget(volume, inode, bytesOf(node.target));
    if (node.contents) truncateFile(volume, inode, node.contents.size);
    this.setAttributes(inode, node);
    if (node.contents?.ranges.length) yield* this.copy(inode.number, node.contents);
  }

  private finishDirectory({ node, parent }: TreeEntry, entries: DirectoryEntry[]): void {
    const { volume, numbers } = this;
    const inode = volume.inode(numbers.get(node)!);
    const blocks = new DirectoryBlocks(volume, inode);
    const dots = [
      { name: DOT, inode: inode.number, type: FILE_TYPE.directory },
      { name: DOT_DOT, inode: numbers.get(parent?.node ?? node)!, type: FILE_TYPE.directory },
    ];
    volume.modify(inode);
    writeDirectory(blocks, dots, entries, (count) => {
      for (let done = 0; done < count;)
        done += this.allocate(inode, blocks.count + done, count - done).length;
    });
    inode.linkCount = 2;
    for (const { type } of entries) if (type === FILE_TYPE.directory) addLink(volume, inode);
    this.setAttributes(inode, node);
  }

  private setAttributes(inode: Inode, { mode, uid, gid, mtime, atime = mtime, xattrs }: TreeNode): void {
    inode.mode = mode;
    inode.uid = uid;
    inode.gid = gid;
    if (mtime) inode.mtime = mtime;
    if (atime) inode.atime = atime;
    if (!xattrs) return;
    for (const name of [...xattrs.keys()].sort()) {
      try {
        setXattr(this.volume, inode.number, bytesOf(name), xattrs.get(name)!);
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
          for (let done = 0, total = run.length * blockSize; done < total;) {
            const room = this.roomAt(run.physical * blockSize + done, total - done);
            reader.read(room, logical * blockSize + done);
            done += room.length;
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
    const { start, length } = this.volume.blocks.allocate(inode, this.goal, count);
    const extent = { logical, physical: start, length };
    blockMap(this.volume, inode).insert(extent);
    this.goal = start + length;
    return extent;
  }

  /** Up to `length` bytes of the buffer, which will be written at `position`. */
  private roomAt(position: number, length: number): Buffer {
    const { buffered } = this;
    if (position !== buffered.position + buffered.length || buffered.length === BUFFER_SIZE) {
      this.writeBuffered();
      buffered.position = position;
    }
    const room = this.buffer.subarray(buffered.length, buffered.length + length);
    buffered.length += room.length;
    this.bytesDone += room.length;
    return room;
  }

  private writeBuffered(): void {
    const { position, length } = this.buffered;
    if (length > 0 && !this.rehearsal) this.volume.device.write([this.buffer.subarray(0, length)], position);
    this.buffered.length = 0;
  }
}
