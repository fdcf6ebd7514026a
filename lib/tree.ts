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
  /** Where it is a file of its own on the host. */
  readonly hostPath?: string;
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
}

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
