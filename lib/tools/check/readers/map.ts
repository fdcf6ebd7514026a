/**
 * Reads a block map of either kind, however damaged, into the list of what it soundly maps. No block
 * of the map is entered twice, so the walk ends.
 */
import { EXTENT_LIMIT, ExtentNode, MAX_EXTENT_DEPTH, type Extent } from '../../../layout/inodes/extent.js';
import {
  DIRECT_POINTERS,
  INDIRECT_LEVELS,
  POINTER_SIZE,
  readPointer,
} from '../../../layout/inodes/indirect.js';
import { INODE_FLAG, SECTOR_SIZE, type Inode } from '../../../layout/inodes/inode.js';
import { externalBlocks, InodeXattrs, XattrBlock } from '../../../layout/inodes/xattr.js';
import type { Subject } from '../subject.js';

const ENTRY_SIZE = 12;
/** Other drivers may leave this many slots of a node unused. */
const SPARE_SLOTS = 2;

export class FileMap {
  /** In logical order, without overlaps. */
  extents: Extent[] = [];
  /** The blocks that hold the map itself. */
  readonly nodes: number[] = [];
  /** The first thing found wrong. */
  fault: string | undefined;

  get blockCount(): number {
    return this.extents.reduce((sum, { length }) => sum + length, this.nodes.length);
  }

  /** The logical block after the last. */
  get end(): number {
    const last = this.extents.at(-1);
    return last ? last.logical + last.length : 0;
  }

  /** Adds one block at the end. */
  append(logical: number, physical: number, unwritten?: boolean): void {
    const last = this.extents.at(-1);
    const follows = last && this.end === logical && last.physical + last.length === physical;
    if (follows && !last.unwritten === !unwritten) (last as { length: number }).length++;
    else this.extents.push({ logical, physical, length: 1, unwritten });
  }
}

export const blocksOf = (extents: readonly Extent[]): number[] =>
  extents.flatMap(({ physical, length }) => Array.from({ length }, (_, index) => physical + index));

function attributeBlocks(subject: Subject, inode: Inode): number {
  const number = inode.attributeBlock;
  if (!subject.has('ea_inode')) return Number(number !== 0);
  const block = subject.isData(number)
    ? new XattrBlock(subject.draft.read(number), number, undefined)
    : undefined;
  const xattrs = [...new InodeXattrs(inode).salvage(), ...(block?.salvage() ?? [])];
  return Number(number !== 0) + externalBlocks(xattrs, subject.blockSize);
}

/** What an inode's count of sectors should be if it owns `blocks`. */
export function sectorsFor(subject: Subject, inode: Inode, blocks: number): number {
  const countsBlocks = inode.hasFlag(INODE_FLAG.hugeFile) && subject.has('huge_file');
  return (blocks + attributeBlocks(subject, inode)) * (countsBlocks ? 1 : subject.blockSize / SECTOR_SIZE);
}

/** Where the map as it stands disagrees with the inode's count of sectors, a reading that agrees wins. */
export function readMap(subject: Subject, inode: Inode): FileMap {
  const area = inode.blockArea;
  const asTree = (root: ExtentNode) => new TreeReader(subject, inode).read(root);
  const fits = (reading: FileMap) => sectorsFor(subject, inode, reading.blockCount) === inode.sectors;
  const map = inode.hasFlag(INODE_FLAG.extents) ? asTree(new ExtentNode(area)) : readPointers(subject, area);
  if (fits(map) || subject.has('bigalloc')) return map;

  const readings = [readPointers(subject, area)];
  for (let depth = 0; depth <= MAX_EXTENT_DEPTH; depth++) {
    for (let count = 0; count <= slotsIn(area); count++) {
      readings.push(asTree(Object.assign(new ExtentNode(Buffer.from(area)), { depth, count })));
    }
  }
  const better = readings.find(
    (reading) => fits(reading) && reading.blockCount > (map.fault ? -1 : map.blockCount),
  );
  if (!better || (better.fault && !map.fault)) return map;
  better.fault = map.fault ?? 'the root of its block map hides blocks';
  return better;
}

const slotsIn = (node: Buffer): number => Math.floor(node.length / ENTRY_SIZE) - 1;

const misplaced = (subject: Subject, start: number, length: number): string =>
  `it points ${subject.isInside(start, length) ? "into the volume's own structures" : 'outside the volume'}, at block ${start}`;

/** `mayOwn` is for the one inode that may list the volume's own structures: that of the bad blocks. */
export function readPointers(
  subject: Subject,
  area: Buffer,
  mayOwn = (block: number) => subject.isData(block),
): FileMap {
  const map = new FileMap();
  const fanOut = subject.blockSize / POINTER_SIZE;
  let entered: Set<number> | undefined;
  const follow = (block: number, level: number, logical: number): void => {
    if (block === 0) return;
    if (!mayOwn(block)) return void (map.fault ??= misplaced(subject, block, 1));
    if (level === 0) return map.append(logical, block);
    if ((entered ??= new Set()).has(block)) return void (map.fault ??= `it uses block ${block} twice`);
    entered.add(block);
    const pointers = subject.draft.read(block);
    if (holdsNoPointers(subject, pointers)) return void (map.fault ??= `block ${block} holds no pointers`);
    map.nodes.push(block);
    const span = fanOut ** (level - 1);
    for (let slot = 0; slot < fanOut; slot++)
      follow(readPointer(pointers, slot), level - 1, logical + slot * span);
  };
  for (let slot = 0, logical = 0; slot < DIRECT_POINTERS + INDIRECT_LEVELS; slot++) {
    const level = Math.max(0, slot - DIRECT_POINTERS + 1);
    follow(readPointer(area, slot), level, logical);
    logical += level === 0 ? 1 : fanOut ** level;
  }
  return map;
}

/** In a block of something else, the few words that could be pointers are so by chance. */
function holdsNoPointers(subject: Subject, data: Buffer): boolean {
  const count = data.length / POINTER_SIZE;
  let outside = 0;
  for (let slot = 0; slot < count; slot++)
    if (readPointer(data, slot) >= subject.geometry.blockCount) outside++;
  return outside > count / 2;
}

class TreeReader {
  private readonly map = new FileMap();
  private entered: Set<number> | undefined;

  constructor(
    private readonly subject: Subject,
    private readonly inode: Inode,
  ) {}

  read(root: ExtentNode): FileMap {
    const { map } = this;
    this.walk(root, 0);
    if (map.fault !== undefined) map.extents = withoutOverlaps(map.extents);
    return map;
  }

  private walk(node: ExtentNode, block: number): void {
    const { map, subject } = this;
    const { depth } = node;
    const room = slotsIn(node.bytes);
    const fault = node.fault ?? (node.capacity < room - SPARE_SLOTS ? 'its entries do not fit' : undefined);
    if (fault) map.fault ??= `in ${block ? `block ${block}` : 'the root'} of its extent tree, ${fault}`;
    if (depth > MAX_EXTENT_DEPTH) return;
    for (let index = 0, count = Math.min(node.count, room); index < count; index++) {
      const entry = node.get(index);
      if (entry.logical < map.end) map.fault ??= 'its extents overlap or are out of order';
      if (!subject.isData(entry.physical, entry.length)) {
        map.fault ??= misplaced(subject, entry.physical, entry.length);
        if (depth === 0) this.keepSoundStart(entry);
      } else if (depth > 0) {
        this.descend(entry, depth - 1);
      } else if (entry.length > 0) {
        map.extents.push(entry);
      }
    }
  }

  /** An extent whose length alone is wrong still starts with the file's data. */
  private keepSoundStart(entry: Extent): void {
    const wanted = Math.min(
      entry.length,
      Math.ceil(this.inode.size / this.subject.blockSize) - entry.logical,
    );
    let length = 0;
    while (length < wanted && this.subject.isData(entry.physical + length)) length++;
    if (length > 0) this.map.extents.push({ ...entry, length });
  }

  private descend({ logical, physical }: Extent, depth: number): void {
    const { map } = this;
    const damaged = (what: string) => void (map.fault ??= `block ${physical} of its extent tree ${what}`);
    if ((this.entered ??= new Set()).has(physical)) return damaged('is used twice');
    this.entered.add(physical);
    const node = new ExtentNode(this.subject.draft.read(physical));
    const model = new ExtentNode(Buffer.alloc(node.bytes.length)).format(depth);
    const likeness = (['magic', 'capacity', 'depth'] as const).filter(
      (field) => node[field] === model[field],
    );
    if (likeness.length < 2) return damaged('is no node of it');
    const seed = this.inode.checksumSeed;
    if (node.depth !== depth) damaged('is at the wrong depth');
    else if (node.count === 0) damaged('is empty');
    else if (node.key(0) !== logical) damaged('does not start where its parent says');
    else if (seed !== undefined && !node.fault && !node.intact(seed)) damaged('fails its checksum');
    node.depth = depth;
    map.nodes.push(physical);
    this.walk(node, physical);
  }
}

/** Sorts the extents. Where two overlap, the one that starts later keeps the logical blocks. */
function withoutOverlaps(extents: Extent[]): Extent[] {
  return extents
    .sort((a, b) => a.logical - b.logical)
    .map((extent, index) => {
      const limit = extents.at(index + 1)?.logical ?? EXTENT_LIMIT;
      return { ...extent, length: Math.min(extent.length, limit - extent.logical) };
    })
    .filter(({ length }) => length > 0);
}
