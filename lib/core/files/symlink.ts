/** A symlink's target: in the inode's block area if it is shorter than that, else in one block. */
import { CorruptionError, InodefsError } from '../../errors.js';
import { noKeyName } from '../../layout/directories/no-key-name.js';
import { TARGET_PREFIX } from '../../layout/inodes/encryption.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { blockMap, fillHole, initializeMap } from '../maps/block-map.js';
import { inlineBytes, isInline } from './inline-data.js';
import type { Store } from './store.js';

/** Linux takes and gives no longer one, however large a block is. */
export const LONGEST_TARGET = 4095;

/** Fills a new symlink's inode. */
export function storeTarget(volume: Store, inode: Inode, target: Buffer): void {
  if (target.length === 0) throw new InodefsError('ENOENT', 'a symlink needs a target');
  if (target.includes(0)) throw new InodefsError('EINVAL', "a symlink's target cannot hold a NUL");
  const most = Math.min(volume.blockSize - 1, LONGEST_TARGET);
  if (target.length > most) {
    throw new InodefsError('ENAMETOOLONG', `a symlink's target holds at most ${most} bytes`);
  }
  inode.size = target.length;
  if (!inode.hasBlockMap) return void target.copy(inode.blockArea);
  initializeMap(volume, inode);
  const { physical } = fillHole(volume, inode, { logical: 0, physical: 0, length: 1 });
  target.copy(volume.cache.create(physical).data);
}

const holdsCiphertext = (target: Buffer): boolean =>
  target.length > TARGET_PREFIX && TARGET_PREFIX + target.readUInt16LE(0) === target.length;

export function readlink(volume: Store, number: number): Buffer {
  return volume.inspect(() => {
    const inode = volume.inode(number);
    if (!inode.isSymlink) throw new InodefsError('EINVAL', `inode ${number} is not a symlink`);
    let holder = isInline(inode) ? inlineBytes(inode) : inode.blockArea;
    if (inode.hasBlockMap) {
      const { physical } = blockMap(volume, inode).lookup(0, 1);
      holder = physical === 0 ? Buffer.alloc(0) : volume.cache.read(physical).data;
    }
    const target = holder.subarray(0, inode.size);
    const end = target.indexOf(0);
    const isEncrypted = inode.hasFlag(INODE_FLAG.encrypted);
    if (
      inode.size === 0 ||
      inode.size > holder.length ||
      inode.size >= volume.blockSize ||
      (isEncrypted ? !holdsCiphertext(target) : end >= 0 && !isInline(inode))
    ) {
      throw new CorruptionError(`symlink inode ${number} is damaged`);
    }
    if (isEncrypted) return noKeyName(target.subarray(TARGET_PREFIX));
    // Only in an inline target does e2fsck let a NUL pass. The kernel stops there.
    return Buffer.from(end < 0 ? target : target.subarray(0, end));
  });
}
