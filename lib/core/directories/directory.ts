/**
 * The names in one directory, linear or indexed. Everything runs inside the caller's transaction.
 * Times, link counts and the check that a new name is legal and unused are the caller's too.
 */
import { InodefsError } from '../../errors.js';
import {
  DirectoryRecord,
  DOT_DOT,
  findRoom,
  formatDirectoryBlock,
  isDotName,
  quote,
  readEntries,
  dotEntries,
} from '../../layout/directories/entry.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { DirectoryBlocks, type Place } from './blocks.js';
import { addToBlock, addToIndex, createIndex, findInBlock, findInIndex } from './htree.js';
import { inlineDirectory, isInline } from '../files/inline-data.js';
import type { Store } from '../files/store.js';

function search(blocks: DirectoryBlocks, name: Buffer): Place | undefined {
  // "." and ".." are in the first block, outside the index.
  if (blocks.indexed && !isDotName(name)) return findInIndex(blocks, name);
  if (blocks.count === 1) return findInBlock(blocks, 0, name);
  for (const { logical, block } of blocks.scan()) {
    const place = findInBlock(blocks, logical, name, block);
    if (place.at !== undefined) return place;
  }
  return undefined;
}

function locate(blocks: DirectoryBlocks, name: Buffer): Place | undefined {
  const sought = name.toString('latin1');
  if (blocks.sought !== sought) {
    blocks.found = search(blocks, name);
    blocks.sought = sought;
  }
  return blocks.found;
}

function recordToChange(blocks: DirectoryBlocks, name: Buffer): DirectoryRecord {
  const place = locate(blocks, name);
  blocks.sought = undefined;
  if (place?.at !== undefined && !isInline(blocks.inode)) {
    const block = blocks.read(place.logical);
    blocks.volume.modify(blocks.inode);
    blocks.modify(block);
    return new DirectoryRecord(block.data, place.at);
  }
  const record =
    place?.at !== undefined && inlineRecordToChange(blocks, (chain) => blocks.naming.find(chain, name));
  if (record) return record;
  throw new InodefsError('ENOENT', `directory inode ${blocks.inode.number} has no entry ${quote(name)}`);
}

function inlineRecordToChange(
  { volume, inode }: DirectoryBlocks,
  find: (chain: Buffer) => DirectoryRecord | undefined,
): DirectoryRecord | undefined {
  volume.modify(inode);
  return inlineDirectory(volume, inode).chains.map(find).find(Boolean);
}

/** The number of the inode that the name refers to, or 0. */
export function findEntry(volume: Store, directory: Inode, name: Buffer): number {
  const blocks = DirectoryBlocks.of(volume, directory);
  const place = locate(blocks, name);
  return place?.at === undefined ? 0 : new DirectoryRecord(blocks.read(place.logical).data, place.at).inode;
}

export function addEntry(volume: Store, directory: Inode, name: Buffer, target: Inode): void {
  const blocks = DirectoryBlocks.of(volume, directory);
  const leaf = blocks.indexed ? locate(blocks, name)?.logical : undefined;
  blocks.sought = undefined;
  volume.modify(directory);
  const entry = { inode: target.number, name, type: blocks.recordedType(target) };
  if (isInline(directory)) {
    const room = inlineRecordToChange(blocks, (chain) => findRoom(chain, name));
    if (room) return room.insert(entry);
    blocks.leaveInode();
  }
  if (blocks.indexed) return addToIndex(blocks, entry, leaf);
  if (directory.hasFlag(INODE_FLAG.index)) throw blocks.damaged('it has an index, but dir_index is off');
  if (blocks.count === 1 && addToBlock(blocks, blocks.read(0), entry)) return;
  if (blocks.count > 1) for (const { block } of blocks.scan()) if (addToBlock(blocks, block, entry)) return;
  if (!blocks.indexable) return formatDirectoryBlock(blocks.append().data, [entry], blocks.checksumSeed);
  createIndex(blocks);
  addToIndex(blocks, entry);
}

export function removeEntry(volume: Store, directory: Inode, name: Buffer): void {
  recordToChange(DirectoryBlocks.of(volume, directory), name).remove();
}

/** Points an existing name, which may be "..", at another inode. */
export function replaceEntry(volume: Store, directory: Inode, name: Buffer, target: Inode): void {
  if (isInline(directory) && name.equals(DOT_DOT)) {
    volume.modify(directory);
    inlineDirectory(volume, directory).parent = target.number;
    return;
  }
  const blocks = DirectoryBlocks.of(volume, directory);
  const record = recordToChange(blocks, name);
  record.inode = target.number;
  record.type = blocks.recordedType(target);
}

export function isEmptyDirectory(volume: Store, directory: Inode): boolean {
  for (const { block } of DirectoryBlocks.of(volume, directory).scan()) {
    if (!readEntries(block.data).every(({ name }) => isDotName(name))) return false;
  }
  return true;
}

/** Gives a new directory, whose block map is ready and empty, its first block. */
export function initializeDirectory(volume: Store, directory: Inode, parentNumber: number): void {
  const blocks = DirectoryBlocks.of(volume, directory);
  blocks.sought = undefined;
  const dots = dotEntries(directory.number, parentNumber, blocks.recordedType(directory));
  formatDirectoryBlock(blocks.append().data, dots, blocks.checksumSeed);
}
