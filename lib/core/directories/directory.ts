/**
 * The names in one directory, linear or indexed. Everything runs inside the caller's transaction.
 * Times, link counts and the check that a new name is legal and unused are the caller's too.
 */
import { InodefsError } from '../../errors.js';
import {
  type DirectoryRecord,
  DOT_DOT,
  findRoom,
  formatDirectoryBlock,
  isDotName,
  quote,
  readEntries,
  dotEntries,
} from '../../layout/directories/entry.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { DirectoryBlocks } from './blocks.js';
import { addToBlock, addToIndex, createIndex, findInBlock, findInIndex, type FoundRecord } from './htree.js';
import { inlineDirectory, isInline } from '../files/inline-data.js';
import type { Store } from '../files/store.js';

function locate(blocks: DirectoryBlocks, name: Buffer): FoundRecord | undefined {
  // "." and ".." are in the first block, outside the index.
  if (blocks.indexed && !isDotName(name)) return findInIndex(blocks, name);
  if (blocks.count === 1) return findInBlock(blocks, blocks.read(0), name);
  for (const { block } of blocks.scan()) {
    const found = findInBlock(blocks, block, name);
    if (found) return found;
  }
  return undefined;
}

function recordToChange(blocks: DirectoryBlocks, name: Buffer): DirectoryRecord {
  const found = locate(blocks, name);
  if (found && !isInline(blocks.inode)) {
    blocks.volume.modify(blocks.inode);
    blocks.modify(found.block);
    return found.record;
  }
  const record = found && inlineRecordToChange(blocks, (chain) => blocks.naming.find(chain, name));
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
  if (blocks.absentName?.equals(name)) return 0;
  const found = locate(blocks, name);
  if (!found) blocks.absentName = Buffer.from(name);
  return found?.record.inode ?? 0;
}

export function addEntry(volume: Store, directory: Inode, name: Buffer, target: Inode): void {
  const blocks = DirectoryBlocks.of(volume, directory);
  blocks.absentName = undefined;
  const entry = { inode: target.number, name, type: blocks.recordedType(target) };
  if (isInline(directory)) {
    const room = inlineRecordToChange(blocks, (chain) => findRoom(chain, name));
    if (room) return room.insert(entry);
    blocks.leaveInode();
  }
  if (blocks.indexed) return addToIndex(blocks, entry);
  if (directory.hasFlag(INODE_FLAG.index)) throw blocks.damaged('it has an index, but dir_index is off');
  for (const { block } of blocks.scan()) {
    if (addToBlock(blocks, block, entry)) return;
  }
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
  const dots = dotEntries(directory.number, parentNumber, blocks.recordedType(directory));
  formatDirectoryBlock(blocks.append().data, dots, blocks.checksumSeed);
}
