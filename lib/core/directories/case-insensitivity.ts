/** The flag that makes a directory case-insensitive, and the names that such a directory refuses. */
import { isUtf8 } from 'node:buffer';
import { InodefsError } from '../../errors.js';
import { foldName } from '../../layout/directories/case-folding.js';
import { quote } from '../../layout/directories/entry.js';
import { INODE_FLAG } from '../../layout/inodes/inode.js';
import { setFlags } from '../attributes/inode-flags.js';
import { assertChangeable, assertUnencrypted } from '../attributes/inode-rules.js';
import type { Store } from '../files/store.js';
import { DirectoryBlocks } from './blocks.js';
import { isEmptyDirectory } from './directory.js';

const { casefolded } = INODE_FLAG;

/** All that chattr does. Folding decides where names lie, so it changes only while there are none. */
export function changeFlags(volume: Store, number: number, flags: number): void {
  volume.transact(() => {
    const inode = volume.inode(number);
    const toggled = (inode.flags ^ flags) & casefolded;
    if (toggled) {
      if (flags & INODE_FLAG.immutable) assertChangeable(inode, INODE_FLAG.appendOnly);
      if (!volume.superblock.has('casefold'))
        throw new InodefsError('ENOTSUP', 'the volume lacks the casefold feature');
      if (!isEmptyDirectory(volume, inode))
        throw new InodefsError('ENOTEMPTY', `directory inode ${number} is not empty`);
      assertUnencrypted(inode);
      volume.modify(inode);
      inode.flags = (inode.flags ^ toggled) >>> 0;
      DirectoryBlocks.forget(inode);
    }
    setFlags(volume, number, flags);
  });
}

export function assertFoldable({ superblock }: Store, name: Buffer): void {
  if (superblock.hasStrictEncoding && !isUtf8(name))
    throw new InodefsError('EINVAL', `${quote(name)} is not UTF-8, which this directory demands`);
  const folded = foldName(name);
  if (folded === '.' || folded === '..')
    throw new InodefsError('EEXIST', `${quote(name)} is another spelling of "${folded}"`);
}
