/**
 * Finds the journal's blocks, trusting as little as possible: the first group descriptor, the
 * journal inode and its map. Until replay, the rest of the volume may be half written.
 */
import type { Device } from '../device/device.js';
import { CorruptionError, UnsupportedError } from '../errors.js';
import { ExtentNode } from '../layout/inodes/extent.js';
import { Geometry } from '../layout/geometry.js';
import { GroupDescriptor } from '../layout/group-descriptor.js';
import { DIRECT_POINTERS, INDIRECT_LEVELS, POINTER_SIZE, readPointer } from '../layout/inodes/indirect.js';
import { Inode, INODE_FLAG } from '../layout/inodes/inode.js';
import type { Superblock } from '../layout/superblock.js';
import type { JournalRun } from './journal-file.js';

function check(holds: boolean, fault: string): void {
  if (!holds) throw new CorruptionError(`its journal inode is damaged: ${fault}`);
}

/** The journal inode's blocks, in order. Its size may promise more: the log need only fit those that it has. */
export function locateJournal(device: Device, superblock: Superblock): JournalRun[] {
  const number = superblock.journalInode;
  if (number === 0) throw new UnsupportedError('its journal is on another device');
  const geometry = new Geometry(superblock);
  const { blockSize, blockCount, inodeSize, descriptorSize, descriptorsPerBlock } = geometry;
  const read = (block: number, offset = 0, length = blockSize): Buffer => {
    check(block * blockSize + offset + length <= blockCount * blockSize, 'it points outside the volume');
    const data = Buffer.alloc(length);
    device.read(data, block * blockSize + offset);
    return data;
  };

  check(number <= geometry.inodeCount, 'there is no such inode');
  const group = geometry.groupOfInode(number);
  const descriptors = geometry.descriptorLocation(Math.floor(group / descriptorsPerBlock));
  const descriptor = read(descriptors, (group % descriptorsPerBlock) * descriptorSize, descriptorSize);
  const offset = ((number - 1) % geometry.inodesPerGroup) * inodeSize;
  const bytes = read(new GroupDescriptor(descriptor).inodeTable, offset, inodeSize);
  const inode = new Inode(number, bytes, geometry.checksumSeed);
  const wanted = Math.min(Math.floor(inode.size / blockSize), blockCount);
  check(inode.intact && inode.isFile, 'it is not a sound file');

  // Every step of either walk finds a block, ends the map or fails, so neither can go on for ever.
  const runs: JournalRun[] = [];
  let found = 0;
  let hasEnded = false;
  const add = (start: number, length: number): void => {
    const last = runs.at(-1);
    const joined = last && last.start + last.length === start ? runs.pop() : undefined;
    runs.push({ start: joined?.start ?? start, length: (joined?.length ?? 0) + length });
    found += length;
  };
  const walkExtents = (node: ExtentNode): void => {
    check(!node.fault && node.count > 0, 'its extents are malformed');
    for (let index = 0; index < node.count && found < wanted; index++) {
      const { logical, physical, length } = node.get(index);
      check(logical === found, 'it has a hole');
      if (node.depth === 0) add(physical, Math.min(length, wanted - found));
      else walkExtents(child(physical, node.depth - 1));
    }
  };
  const child = (block: number, depth: number): ExtentNode => {
    const node = new ExtentNode(read(block));
    const seed = inode.checksumSeed;
    const sound = !node.fault && node.depth === depth && (seed === undefined || node.intact(seed));
    check(sound, `its extent block ${block} is malformed`);
    return node;
  };
  const walkPointer = (pointers: Buffer, index: number, level: number): void => {
    if (found === wanted) return;
    const block = readPointer(pointers, index);
    if (block === 0) return void (hasEnded = true);
    check(!hasEnded, 'it has a hole');
    if (level === 0) return add(block, 1);
    const below = read(block);
    for (let slot = 0; slot < blockSize / POINTER_SIZE; slot++) walkPointer(below, slot, level - 1);
  };

  if (inode.hasFlag(INODE_FLAG.extents)) {
    walkExtents(new ExtentNode(inode.blockArea));
  } else {
    for (let index = 0; index < DIRECT_POINTERS + INDIRECT_LEVELS; index++) {
      walkPointer(inode.blockArea, index, Math.max(0, index + 1 - DIRECT_POINTERS));
    }
  }
  return runs;
}
