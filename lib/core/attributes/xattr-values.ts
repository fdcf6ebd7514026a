/**
 * Values that lie in inodes of their own. We make one for each value; other drivers share them. Their
 * blocks go through the cache like metadata, so a value and its entry change in one transaction.
 * What the owner's count of blocks says of them is the caller's business.
 */
import { CorruptionError } from '../../errors.js';
import { FILE_TYPE, INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { hashOfValue, ValueInode } from '../../layout/inodes/value-inode.js';
import {
  externalXattr,
  matchesValueHash,
  type ExternalValue,
  type Xattr,
} from '../../layout/inodes/xattr.js';
import type { XattrKey } from '../../layout/inodes/xattr-name.js';
import { blockMap, fillHole, initializeMap, releaseBlocks } from '../maps/block-map.js';
import type { Space } from '../space/space.js';

const NO_TIME = { seconds: 0, nanoseconds: 0 };

/** The value, wherever it lies. */
export function valueOf(volume: Space, owner: Inode, xattr: Xattr): Buffer {
  const { external } = xattr;
  if (!external) return xattr.value;
  const { blockSize } = volume;
  const holder = holderOf(volume, owner, external);
  const map = blockMap(volume, holder.inode);
  const value = Buffer.alloc(external.size);
  for (let at = 0; at < value.length; at += blockSize) {
    const { physical, unwritten } = map.lookup(at / blockSize, 1);
    if (physical === 0 || unwritten) throw damaged(owner, external);
    volume.cache.read(physical).data.copy(value, at);
  }
  const hash = hashOfValue(volume.superblock, value);
  if ((hash === holder.hash && matchesValueHash(xattr, hash)) || holder.pointsBackTo(owner)) return value;
  throw damaged(owner, external);
}

/** Puts the value into a new inode, and returns the entry for it. */
export function createValue(volume: Space, owner: Inode, key: XattrKey, value: Buffer): Xattr {
  const { blockSize } = volume;
  const inode = volume.inodes.allocate(owner.number, FILE_TYPE.file | 0o600);
  const hash = hashOfValue(volume.superblock, value);
  Object.assign(inode, { uid: owner.uid, gid: owner.gid, linkCount: 1, size: value.length });
  inode.flags = INODE_FLAG.attributeValue;
  inode.atime = inode.ctime = NO_TIME;
  Object.assign(new ValueInode(inode), { hash, references: 1 });
  initializeMap(volume, inode);
  const count = Math.ceil(value.length / blockSize);
  for (let logical = 0; logical < count;) {
    const { physical, length } = fillHole(volume, inode, { logical, physical: 0, length: count - logical });
    for (let block = physical; block < physical + length; block++) {
      value.copy(volume.cache.create(block).data, 0, logical++ * blockSize);
    }
  }
  return externalXattr(key, inode.number, value.length, hash);
}

/** Counts one more entry that points to the value. */
export function shareValue(volume: Space, owner: Inode, external: ExternalValue): void {
  const holder = holderOf(volume, owner, external);
  volume.modify(holder.inode);
  holder.references++;
}

/** Counts one fewer, and frees the value with the last. */
export function releaseValue(volume: Space, owner: Inode, external: ExternalValue): void {
  const holder = holderOf(volume, owner, external);
  const { inode } = holder;
  const references = holder.pointsBackTo(owner) ? 1 : holder.references;
  if (references === 0 || !Number.isSafeInteger(references)) throw damaged(owner, external);
  volume.modify(inode);
  holder.references = references - 1;
  if (references > 1) return;
  while (!releaseBlocks(volume, inode, 0));
  inode.linkCount = 0;
  volume.inodes.free(inode);
}

/** A damaged entry must not lead to somebody's file. */
export function holderOf(volume: Space, owner: Inode, external: ExternalValue): ValueInode {
  const isPossible = volume.superblock.has('ea_inode') && external.inode >= volume.geometry.firstInode;
  const inode = isPossible ? volume.inode(external.inode) : undefined;
  const holdsValue = inode?.hasFlag(INODE_FLAG.attributeValue) && inode.isFile && inode.hasBlockMap;
  if (!inode || !holdsValue || inode.linkCount === 0 || inode.size !== external.size) {
    throw damaged(owner, external);
  }
  return new ValueInode(inode);
}

const damaged = (owner: Inode, { inode }: ExternalValue): CorruptionError =>
  new CorruptionError(`an extended attribute of inode ${owner.number} has a damaged value in inode ${inode}`);
