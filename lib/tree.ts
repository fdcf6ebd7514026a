/**
 * What an image is to hold: every name and attribute in memory, and for file data only where to find
 * it. A source is read into a tree before anything is written, so the image can be sized, a bad source
 * costs nothing, and the order in which a source lists things leaves no trace.
 *
 * Names, paths and targets here are strings of one character a byte: they key maps and sort as bytes.
 */
import { InodefsError } from './errors.js';
import { quote } from './layout/directories/entry.js';
import { type DeviceNumber, FILE_TYPE, FILE_TYPE_MASK, type Timestamp } from './layout/inodes/inode.js';

export const LOST_AND_FOUND = 'lost+found';

export interface Range {
  readonly start: number;
  readonly length: number;
}

export interface Reader {
  /** Fills all of `target`: with zeros in holes and past the end. Each call starts after the last. */
  read(target: Buffer, position: number): void;
  close(): void;
}

export interface Contents {
  readonly size: number;
  /** The bytes that are not in a hole, in order. */
  readonly ranges: readonly Range[];
  open(): Reader;
}

/** One inode to be. Hard links are one node under several names. */
export interface TreeNode {
  /** With the type. */
  mode: number;
  uid: number;
  gid: number;
  /** By default, the time of the build. */
  mtime?: Timestamp;
  /** By default, `mtime`. */
  atime?: Timestamp;
  xattrs?: Map<string, Buffer>;
  children?: Map<string, TreeNode>;
  contents?: Contents;
  target?: string;
  device?: DeviceNumber;
  /** Set on every node that may have several names, so that only those need be remembered on a walk. */
  isLinked?: boolean;
}

const NO_TIME = -1;

/** A regular file. There may be millions, so its times are numbers in it and not objects beside it. */
export class FileNode implements TreeNode {
  mode: number;
  uid: number;
  gid: number;
  xattrs: TreeNode['xattrs'];
  isLinked = false;
  private modified = 0;
  private modifiedNanoseconds = NO_TIME;
  private accessed = 0;
  private accessedNanoseconds = NO_TIME;

  constructor(
    status: TreeNode,
    public contents: Contents,
  ) {
    this.mode = status.mode;
    this.uid = status.uid;
    this.gid = status.gid;
    this.xattrs = status.xattrs;
    this.mtime = status.mtime;
    this.atime = status.atime;
  }

  get mtime(): Timestamp | undefined {
    return timeOf(this.modified, this.modifiedNanoseconds);
  }

  set mtime(time: Timestamp | undefined) {
    this.modified = time?.seconds ?? 0;
    this.modifiedNanoseconds = time?.nanoseconds ?? NO_TIME;
  }

  get atime(): Timestamp | undefined {
    return timeOf(this.accessed, this.accessedNanoseconds);
  }

  set atime(time: Timestamp | undefined) {
    this.accessed = time?.seconds ?? 0;
    this.accessedNanoseconds = time?.nanoseconds ?? NO_TIME;
  }
}

const timeOf = (seconds: number, nanoseconds: number): Timestamp | undefined =>
  nanoseconds === NO_TIME ? undefined : { seconds, nanoseconds };

/** One name of a node. The root has no parent. */
export interface TreeEntry {
  readonly node: TreeNode;
  readonly name: string;
  readonly parent?: TreeEntry;
}

export interface Observer {
  readonly warn: (message: string) => void;
  /** Lets the event loop run now and then, and throws if the build has been called off. */
  pause(): Promise<void>;
}

export const bytesOf = (text: string): Buffer => Buffer.from(text, 'latin1');
export const quoted = (text: string): string => quote(bytesOf(text));
export const typeOfNode = ({ mode }: TreeNode): number => mode & FILE_TYPE_MASK;

/** For a directory that the source needs but does not describe. */
export function impliedDirectory(permissions = 0o755): TreeNode {
  return { mode: FILE_TYPE.directory | permissions, uid: 0, gid: 0, children: new Map() };
}

/** Whatever a source describes has a time. */
export const isImplied = (directory: TreeNode): boolean => directory.mtime === undefined;

export function childrenOf(parent: TreeEntry): TreeEntry[] {
  const children = parent.node.children!;
  return [...children.keys()].sort().map((name) => ({ node: children.get(name)!, name, parent }));
}

/** Every name, the root's first, in an order that depends on the names alone. */
export function* entriesOf(root: TreeNode): Generator<TreeEntry> {
  const pending: TreeEntry[] = [{ node: root, name: '' }];
  for (let entry; (entry = pending.pop());) {
    yield entry;
    if (entry.node.children) for (const child of childrenOf(entry).reverse()) pending.push(child);
  }
}

export function pathOf(last: TreeEntry): string {
  let path = '';
  for (let entry = last; entry.parent; entry = entry.parent) path = `/${entry.name}${path}`;
  return path || '/';
}

/** The same failure, saying what it was about. */
export function concerning(subject: string, error: unknown): unknown {
  if (error instanceof InodefsError) error.message = `${subject}: ${error.message}`;
  return error;
}

export const wholeRange = (size: number): Range[] => (size > 0 ? [{ start: 0, length: size }] : []);
export const isWholeRange = (ranges: readonly Range[], size: number): boolean =>
  ranges.length === 0 ? size === 0 : ranges[0].length === size;

/** The same file, with holes wherever `ranges` do not reach. */
export function withRanges(contents: Contents, ranges: readonly Range[]): Contents {
  const { size } = contents;
  const isSame = isWholeRange(ranges, size) && isWholeRange(contents.ranges, size);
  return isSame ? contents : { size, ranges, open: () => contents.open() };
}

const ZEROS = Buffer.alloc(4096);

/** Readers fill shared memory, where `fill(0)` goes byte by byte. */
export function clear(target: Buffer, start = 0, end = target.length): void {
  if (start < end) target.fill(ZEROS, start, end);
}

/** The runs of whole units that the ranges touch, counted in units. */
export function coveringRuns(ranges: readonly Range[], unit: number): Range[] {
  const runs: Range[] = [];
  for (const range of ranges) {
    const start = Math.floor(range.start / unit);
    addRange(runs, start, Math.ceil((range.start + range.length) / unit) - start);
  }
  return runs;
}

/** Appends a range that ends no earlier than the last one, and joins the two if they meet. */
export function addRange(ranges: Range[], start: number, length: number): void {
  const last = ranges.at(-1);
  if (!last || last.start + last.length < start) ranges.push({ start, length });
  else ranges[ranges.length - 1] = { start: last.start, length: start + length - last.start };
}
