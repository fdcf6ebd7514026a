/** Rename, as one transaction: at no instant does the new name lead nowhere. */
import { CorruptionError, InodefsError } from '../../errors.js';
import { foldName } from '../../layout/directories/case-folding.js';
import { DOT_DOT, quote } from '../../layout/directories/entry.js';
import { FILE_TYPE, ROOT_INODE, type Inode } from '../../layout/inodes/inode.js';
import { addEntry, findEntry, removeEntry, replaceEntry } from './directory.js';
import { assertUnencrypted, markChanged, markModified } from '../attributes/inode-rules.js';
import { addLink, dropLink, dropSubdirectoryLink } from './links.js';
import { assertRemovable, create, directoryForNewName, inodeLosingName, lookup } from './namespace.js';
import type { Store } from '../files/store.js';

export interface RenameOptions {
  /** Fails if the new name exists. */
  readonly noReplace?: boolean;
  /** Swaps the two names, which must both exist. */
  readonly exchange?: boolean;
  /** Leaves the character device 0:0 under the old name, which overlayfs reads as "removed". */
  readonly whiteout?: boolean;
}

export function rename(
  volume: Store,
  parent: number,
  name: Buffer,
  newParent: number,
  newName: Buffer,
  { noReplace, exchange, whiteout }: RenameOptions = {},
): void {
  volume.transact(() => {
    const moved = inodeLosingName(volume, parent, name);
    const occupied = lookup(volume, newParent, newName) !== undefined;
    if (occupied && noReplace) throw new InodefsError('EEXIST', `${quote(newName)} exists`);
    const [from, to] = [volume.inode(parent), volume.inode(newParent)];
    const displaces = exchange || (occupied && !(parent === newParent && respells(from, name, newName)));
    const displaced = displaces ? inodeLosingName(volume, newParent, newName) : undefined;
    if (displaced?.number === moved.number) return;
    assertUnencrypted(from);
    assertUnencrypted(to);
    assertNotInside(volume, to, moved);

    if (!displaced) {
      removeEntry(volume, from, name);
      addEntry(volume, directoryForNewName(volume, newParent, newName), newName, moved);
    } else if (exchange) {
      assertNotInside(volume, from, displaced);
      replaceEntry(volume, from, name, displaced);
      replaceEntry(volume, to, newName, moved);
      reparent(volume, displaced, to, from);
    } else {
      assertRemovable(volume, displaced, newName, moved.isDirectory);
      removeEntry(volume, from, name);
      replaceEntry(volume, to, newName, moved);
      if (displaced.isDirectory) dropSubdirectoryLink(volume, to);
      dropLink(volume, displaced);
    }
    if (whiteout) create(volume, parent, name, FILE_TYPE.character, { major: 0, minor: 0 });
    reparent(volume, moved, from, to);
    markModified(volume, from);
    markModified(volume, to);
  });
}

/** Whether the names are two spellings of one entry, which then takes the new one. */
export const respells = (directory: Inode, name: Buffer, newName: Buffer): boolean =>
  directory.foldsNames && !name.equals(newName) && foldName(name) === foldName(newName);

function reparent(volume: Store, inode: Inode, from: Inode, to: Inode): void {
  markChanged(volume, inode);
  if (!inode.isDirectory || from.number === to.number) return;
  replaceEntry(volume, inode, DOT_DOT, to);
  dropSubdirectoryLink(volume, from);
  addLink(volume, to);
}

/** A directory moved into its own subtree would be cut off from the root. */
function assertNotInside(volume: Store, destination: Inode, moved: Inode): void {
  if (!moved.isDirectory) return;
  const seen = new Set<number>();
  for (let number = destination.number; number !== ROOT_INODE;) {
    if (number === moved.number) throw new InodefsError('EINVAL', 'a directory cannot move into itself');
    if (seen.has(number)) throw new CorruptionError(`directory inode ${number} is its own ancestor`);
    seen.add(number);
    number = findEntry(volume, volume.inode(number), DOT_DOT);
  }
}
