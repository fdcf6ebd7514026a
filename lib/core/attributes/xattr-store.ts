/**
 * Where an inode's extended attributes are kept: in the inode if they fit, else in its attribute
 * block. A block that other inodes share is copied before it changes. A removal gives the block up
 * if the rest fits the inode. Changes run inside the caller's transaction; times are the caller's.
 */
import type { Block, BlockCodec } from '../../cache/block-cache.js';
import { CorruptionError, InodefsError } from '../../errors.js';
import type { Inode } from '../../layout/inodes/inode.js';
import {
  INLINE_DATA_KEY,
  InodeXattrs,
  sameKey,
  XattrBlock,
  type Xattr,
  type XattrKey,
} from '../../layout/inodes/xattr.js';
import type { Space } from '../space/space.js';

/** Returns views, good until the next change. */
export function storedXattrs(volume: Space, inode: Inode): Xattr[] {
  return [...new InodeXattrs(inode).read(), ...blockXattrs(volume, inode)];
}

export function findXattr(volume: Space, inode: Inode, key: XattrKey): Buffer | undefined {
  return storedXattrs(volume, inode).find((xattr) => sameKey(xattr, key))?.value;
}

/** Sets an attribute, or without a value removes it if it is there. */
export function storeXattr(volume: Space, inode: Inode, key: XattrKey, value: Buffer | undefined): void {
  const area = new InodeXattrs(inode);
  const isOther = (xattr: Xattr) => !sameKey(xattr, key);
  const inInode = area.read().filter(isOther);
  const before = blockXattrs(volume, inode);
  const inBlock = before.filter(isOther);
  let blockChanges = inBlock.length < before.length;
  if (value) {
    if (volume.superblock.revision === 0) {
      throw new InodefsError('ENOTSUP', 'a revision 0 volume cannot hold extended attributes');
    }
    volume.enableFeature('ext_attr');
    const xattr = { ...key, value };
    const fitsInode = sameKey(key, INLINE_DATA_KEY) || area.fits([...inInode, xattr]);
    (fitsInode ? inInode : inBlock).push(xattr);
    blockChanges ||= !fitsInode;
  } else if (blockChanges && area.fits([...inInode, ...inBlock])) {
    inInode.push(...inBlock.splice(0));
  }
  // Another driver may have let attributes share one value. Each gets its own here, which takes more room.
  while (!area.fits(inInode)) {
    const movable = inInode.findLastIndex((xattr) => !sameKey(xattr, INLINE_DATA_KEY));
    inBlock.push(...inInode.splice(movable, 1));
    blockChanges = true;
  }
  volume.modify(inode);
  if (blockChanges) writeBlock(volume, inode, inBlock, value === undefined);
  area.write(inInode);
}

/** Gives up the inode's share of its attribute block. */
export function releaseXattrBlock(volume: Space, inode: Inode): void {
  if (inode.attributeBlock === 0) return;
  const block = readBlock(volume, inode);
  const header = view(volume, block);
  volume.modify(inode);
  inode.attributeBlock = 0;
  if (header.references === 1) return volume.blocks.free(inode, block.number, 1);
  volume.cache.modify(block);
  header.references--;
  volume.blocks.charge(inode, -1);
}

function blockXattrs(volume: Space, inode: Inode): Xattr[] {
  return inode.attributeBlock === 0 ? [] : view(volume, readBlock(volume, inode)).read();
}

function writeBlock(volume: Space, inode: Inode, xattrs: Xattr[], removing: boolean): void {
  if (xattrs.length === 0) return releaseXattrBlock(volume, inode);
  let block = inode.attributeBlock === 0 ? undefined : readBlock(volume, inode);
  if (block && view(volume, block).references === 1) {
    volume.cache.modify(block);
  } else {
    releaseXattrBlock(volume, inode);
    const { blocks } = volume;
    inode.attributeBlock = (
      removing ? blocks.allocateFromReserve(inode) : blocks.allocate(inode, 0, 1)
    ).start;
    block = volume.cache.create(inode.attributeBlock, codec(volume));
  }
  const contents = view(volume, block);
  if (!contents.fits(xattrs)) {
    throw new InodefsError('ENOSPC', `the extended attributes of inode ${inode.number} do not fit one block`);
  }
  contents.references = 1;
  contents.write(xattrs);
}

function readBlock(volume: Space, inode: Inode): Block {
  volume.zones.assertData(inode, inode.attributeBlock, 1);
  return volume.cache.read(inode.attributeBlock, codec(volume));
}

function view(volume: Space, { data, number }: Pick<Block, 'data' | 'number'>): XattrBlock {
  return new XattrBlock(data, number, volume.geometry.checksumSeed);
}

function codec(volume: Space): BlockCodec {
  return {
    kind: 'extended attributes',
    verify(data, number) {
      const block = view(volume, { data, number });
      block.read();
      if (!block.intact || block.references === 0) {
        throw new CorruptionError(`extended attribute block ${number} is damaged`);
      }
    },
    seal: (data, number) => view(volume, { data, number }).seal(),
  };
}
