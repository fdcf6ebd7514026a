/** The flags that chattr sets, as opposed to those that say how an inode is stored. */
import { InodefsError } from '../../errors.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { markChanged } from './inode-rules.js';
import type { Space } from '../space/space.js';

const { immutable, appendOnly, directorySync, topDirectory, noDump, noAtime } = INODE_FLAG;

const FOR_ANY_TYPE = noDump | noAtime;
const FOR_FILES =
  FOR_ANY_TYPE |
  immutable |
  appendOnly |
  INODE_FLAG.secureDeletion |
  INODE_FLAG.undeletable |
  INODE_FLAG.compress |
  INODE_FLAG.noCompress |
  INODE_FLAG.sync |
  INODE_FLAG.journalData |
  INODE_FLAG.noTail;
const FOR_DIRECTORIES = FOR_FILES | directorySync | topDirectory;
const NOT_INHERITED = immutable | appendOnly | topDirectory;

const settable = (inode: Inode): number =>
  inode.isDirectory ? FOR_DIRECTORIES : inode.isFile ? FOR_FILES : FOR_ANY_TYPE;

export function inheritedFlags(directory: Inode, inode: Inode): number {
  const folding = inode.isDirectory ? INODE_FLAG.casefolded : 0;
  return directory.flags & (settable(inode) | folding) & ~NOT_INHERITED;
}

export function copyFlags(volume: Space, from: Inode, to: Inode): void {
  setFlags(volume, to.number, from.flags & settable(from));
}

/** Flags of the other kind stay as they are, and asking for a new one is an error. */
export function setFlags(volume: Space, number: number, flags: number): void {
  volume.transact(() => {
    const inode = volume.inode(number);
    const mask = settable(inode);
    const refused = (flags & ~inode.flags & ~mask) >>> 0;
    if (refused !== 0) {
      throw new InodefsError('ENOTSUP', `inode ${number} cannot be given flags 0x${refused.toString(16)}`);
    }
    const changed = (inode.flags ^ flags) & mask;
    if (changed !== 0 && inode.flags & flags & immutable) {
      throw new InodefsError('EPERM', `inode ${number} is immutable`);
    }
    markChanged(volume, inode);
    inode.flags = (inode.flags ^ changed) >>> 0;
  });
}
