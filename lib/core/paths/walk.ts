/**
 * Goes through a tree, depth first, without recursion and without following symlinks. It holds a
 * batch of names for each level and a bit for each inode, however large the directories are.
 * A damaged image cannot lead it in circles or out of the tree. Between steps, the caller may
 * change the entry it was just given, or remove it, but not the rest of the tree.
 */
import { CorruptionError, unlessTruncated } from '../../errors.js';
import { fillBits, testBit } from '../../layout/bitmap.js';
import { type DirectoryEntry, DOT_DOT, isDotName, quote } from '../../layout/directories/entry.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { listDirectory } from '../directories/listing.js';
import { inodeLosingName, lookup, mayHaveName, rmdir, unlink } from '../directories/namespace.js';
import { ACCESS, assertAccess, assertMayRemove } from './permissions.js';
import { INODE_LOST, isTruncated, PARTLY_LOST } from '../files/remains.js';
import type { Store } from '../files/store.js';

const BATCH_SIZE = 256;
const SLASH = Buffer.from('/');

export interface WalkEntry {
  readonly parent: number;
  readonly name: Buffer;
  /** From the top of the walk. It is put together on demand. */
  path(): Buffer;
  readonly inode: Inode;
  /** 1 for the entries of the top directory. */
  readonly depth: number;
  /** A directory's second appearance, after its contents. */
  readonly leaving: boolean;
}

export interface WalkOptions {
  /** Yields each directory again after its contents. */
  readonly leave?: boolean;
  /** Returns false for a directory whose contents are to be left out. */
  readonly descend?: (entry: WalkEntry) => boolean;
  /** Hears of what cannot be listed in a truncated image, and lets the walk go on without it. */
  readonly lost?: (path: Buffer, problem: string, inode: number) => void;
}

/** For `descend`, where contents are wanted. */
export const isUnencrypted = ({ inode }: Pick<WalkEntry, 'inode'>): boolean =>
  !inode.hasFlag(INODE_FLAG.encrypted);

/** The names from the top down to an entry, linked last first. */
interface Trail {
  readonly name: Buffer;
  readonly above: Trail | undefined;
}

interface Level {
  readonly number: number;
  readonly entries: Iterator<DirectoryEntry, void>;
  readonly entry?: WalkEntry;
  readonly trail?: Trail;
}

/** A directory's entries but "." and "..", in its own order. No name holds a slash or a NUL. */
export function* directoryEntries(volume: Store, number: number): Generator<DirectoryEntry, void> {
  for (let cookie = 0; volume.inode(number).linkCount > 0;) {
    const [batch, start]: [DirectoryEntry[], number] = [[], cookie];
    listDirectory(volume, number, cookie, (name, inode, type, nextCookie) => {
      if (name.length === 0 || name.includes('/') || name.includes(0)) {
        throw new CorruptionError(`directory inode ${number} holds the illegal name ${quote(name)}`);
      }
      if (!isDotName(name)) batch.push({ name: Buffer.from(name), inode, type });
      cookie = nextCookie;
      return batch.length < BATCH_SIZE;
    });
    yield* batch;
    // A directory that has lost a part says so to the call after its last names.
    if (batch.length < BATCH_SIZE && (cookie === start || !isTruncated(volume))) return;
  }
}

/** Everything below the directory `top`, each directory before its contents. */
export function* walk(volume: Store, top: number, options: WalkOptions = {}): Generator<WalkEntry, void> {
  const seen = Buffer.alloc(Math.floor(volume.geometry.inodeCount / 8) + 1);
  const open = (number: number): Level => {
    assertAccess(volume, volume.inode(number), ACCESS.read | ACCESS.execute);
    fillBits(seen, number, number + 1, true);
    return { number, entries: directoryEntries(volume, number) };
  };
  const { lost } = options;
  const survive = <T>(read: () => T, trail: Trail | undefined, problem: string, number: number) =>
    lost
      ? unlessTruncated(read, () => lost(trail ? pathOf(trail) : Buffer.alloc(0), problem, number))
      : read();

  for (const levels = [open(top)]; levels.length > 0;) {
    const level = levels[levels.length - 1];
    const next = survive(() => level.entries.next(), level.trail, PARTLY_LOST, level.number);
    if (!next || next.done) {
      levels.pop();
      if (options.leave && level.entry)
        yield { ...level.entry, inode: volume.inode(level.number), leaving: true };
      continue;
    }
    const { name } = next.value;
    const parent = level.number;
    const trail = { name, above: level.trail };
    const inode = survive(() => inodeOf(volume, parent, next.value), trail, INODE_LOST, next.value.inode);
    if (!inode) continue;
    if (inode.isDirectory) assertOnlyName(volume, parent, inode.number, testBit(seen, inode.number));
    const entry = { parent, name, inode, depth: levels.length, leaving: false, path: () => pathOf(trail) };
    yield entry;
    if (inode.isDirectory && (options.descend?.(entry) ?? true))
      levels.push({ ...open(inode.number), entry, trail });
  }
}

/** Removes a name and all that is below it, a name each step. */
export function* removalSteps(volume: Store, parent: number, name: Buffer): Generator<void, void> {
  const remove = (entry: Pick<WalkEntry, 'parent' | 'name' | 'inode'>): void => {
    assertMayRemove(volume, entry.parent, entry.inode);
    (entry.inode.isDirectory ? rmdir : unlink)(volume, entry.parent, entry.name);
  };
  const inode = inodeLosingName(volume, parent, name);
  assertMayRemove(volume, parent, inode);
  if (inode.isDirectory) {
    assertOnlyName(volume, parent, inode.number, false);
    for (const entry of walk(volume, inode.number, { leave: true })) {
      if (entry.leaving || !entry.inode.isDirectory) yield remove(entry);
    }
  }
  remove({ parent, name, inode });
}

export function removeTree(volume: Store, parent: number, name: Buffer): void {
  for (const steps = removalSteps(volume, parent, name); !steps.next().done;);
}

function inodeOf(volume: Store, parent: number, entry: DirectoryEntry): Inode {
  return volume.inspect(() => {
    const inode = volume.inode(entry.inode);
    if (inode.number < volume.geometry.firstInode || !mayHaveName(inode)) {
      throw new CorruptionError(`${quote(entry.name)} in directory inode ${parent} names an unusable inode`);
    }
    return inode;
  });
}

function assertOnlyName(volume: Store, parent: number, directory: number, seenBefore: boolean): void {
  volume.inspect(() => {
    const hasOtherParent = unlessTruncated(() => lookup(volume, directory, DOT_DOT)?.number !== parent);
    if (seenBefore || hasOtherParent) {
      throw new CorruptionError(`directory inode ${directory} has a second name in inode ${parent}`);
    }
  });
}

function pathOf(last: Trail): Buffer {
  const parts = [last.name];
  for (let trail = last.above; trail; trail = trail.above) parts.push(SLASH, trail.name);
  return Buffer.concat(parts.reverse());
}
