/**
 * Where an inode's extended attributes are kept: in the inode if they fit, else in its attribute
 * block, else with ea_inode in an inode of their own. A block that other inodes share is copied before it changes. A removal gives the block up
 * if the rest fits the inode. Changes run inside the caller's transaction; times are the caller's.
 */
import type { Block, BlockCodec } from '../../cache/block-cache.js';
import { CorruptionError, InodefsError } from '../../errors.js';
import type { Inode } from '../../layout/inodes/inode.js';
import {
  externalBlocks,
  fitBlockWithRoom,
  hasOwnXattrs,
  InodeXattrs,
  moveExternalValue,
  XattrBlock,
  type Xattr,
} from '../../layout/inodes/xattr.js';
import { INLINE_DATA_KEY, sameKey, type XattrKey } from '../../layout/inodes/xattr-name.js';
import type { Space } from '../space/space.js';
import { createValue, releaseValue, shareValue, valueOf } from './xattr-values.js';

/** Freeing this many values changes few enough blocks to fit the smallest journal. */
const VALUES_PER_STEP = 8;

const mayHaveXattrs = (inode: Inode): boolean => inode.attributeBlock !== 0 || hasOwnXattrs(inode);

/** Returns views, good until the next change. */
export function storedXattrs(volume: Space, inode: Inode): Xattr[] {
  return [...new InodeXattrs(inode).read(), ...blockXattrs(volume, inode)];
}

export function findXattr(volume: Space, inode: Inode, key: XattrKey): Buffer | undefined {
  if (!mayHaveXattrs(inode)) return undefined;
  const found = storedXattrs(volume, inode).find((xattr) => sameKey(xattr, key));
  return found && valueOf(volume, inode, found);
}

/** Sets an attribute, or without a value removes it if it is there. */
export function storeXattr(volume: Space, inode: Inode, key: XattrKey, value: Buffer | undefined): void {
  if (!value && !mayHaveXattrs(inode)) return;
  const area = new InodeXattrs(inode);
  const isOther = (xattr: Xattr) => !sameKey(xattr, key);
  const [own, before] = [area.read(), blockXattrs(volume, inode)];
  const inInode = own.filter(isOther);
  const inBlock = before.filter(isOther);
  let blockChanges = inBlock.length < before.length;
  if (value) {
    if (volume.superblock.revision === 0) {
      throw new InodefsError('ENOTSUP', 'a revision 0 volume cannot hold extended attributes');
    }
    volume.enableFeature('ext_attr');
    let xattr: Xattr = { index: key.index, suffix: key.suffix, value };
    let fitsInode = sameKey(key, INLINE_DATA_KEY) || area.fits([...inInode, xattr]);
    const mayBeExternal = !fitsInode && value.length > 0 && volume.superblock.has('ea_inode');
    if (mayBeExternal && !fitBlockWithRoom([...inBlock, xattr], volume.blockSize)) {
      xattr = createValue(volume, inode, key, value);
      volume.blocks.charge(inode, externalBlocks([xattr], volume.blockSize));
      fitsInode = area.fits([...inInode, xattr]);
    }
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
  // The other owners keep the old block, with entries of its own for the values.
  if (blockChanges && sharesBlock(volume, inode)) {
    for (const { external } of before) if (external) shareValue(volume, inode, external);
  }
  for (const xattr of [...own, ...before]) {
    if (!xattr.external || isOther(xattr)) continue;
    releaseValue(volume, inode, xattr.external);
    volume.blocks.charge(inode, -externalBlocks([xattr], volume.blockSize));
  }
  if (blockChanges) writeBlock(volume, inode, inBlock, value === undefined);
  area.write(inInode);
}

/** Frees what a dead inode's attributes hold, as far as one transaction may go. Returns whether that is all. */
export function releaseXattrs(volume: Space, inode: Inode): boolean {
  if (volume.superblock.has('ea_inode')) {
    if (sharesBlock(volume, inode)) {
      volume.blocks.charge(inode, -externalBlocks(blockXattrs(volume, inode), volume.blockSize));
      releaseXattrBlock(volume, inode);
    }
    const keys = storedXattrs(volume, inode).flatMap(({ index, suffix, external }) =>
      external ? { index, suffix: Buffer.from(suffix) } : [],
    );
    for (const key of keys.slice(0, VALUES_PER_STEP)) storeXattr(volume, inode, key, undefined);
    if (keys.length > VALUES_PER_STEP) return false;
  }
  releaseXattrBlock(volume, inode);
  return true;
}

/** Points the inode's entries for one value's inode to another, for all who share its block too. */
export function repointValue(volume: Space, inode: Inode, from: number, to: number): void {
  const isMoved = ({ external }: Xattr) => external?.inode === from;
  if (new InodeXattrs(inode).read().some(isMoved)) volume.modify(inode);
  if (blockXattrs(volume, inode).some(isMoved)) volume.cache.modify(readBlock(volume, inode));
  for (const xattr of storedXattrs(volume, inode).filter(isMoved)) moveExternalValue(xattr, to);
}

/** Gives up the inode's share of its attribute block, but nothing that the entries point to. */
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

function sharesBlock(volume: Space, inode: Inode): boolean {
  return inode.attributeBlock !== 0 && view(volume, readBlock(volume, inode)).references > 1;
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
