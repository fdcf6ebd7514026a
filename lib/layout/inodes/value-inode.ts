/**
 * With ea_inode, an attribute's value may be the contents of a file that no directory names. Any number
 * of entries may share it. Its times and its version make way for a hash and a count of those entries.
 */
import { crc32c } from '../checksum.js';
import { split, struct, u32 } from '../struct.js';
import type { Superblock } from '../superblock.js';
import type { Inode } from './inode.js';

export const hashOfValue = (superblock: Superblock, value: Buffer): number => crc32c(superblock.seed, value);

export class ValueInode extends struct({
  hash: u32(0x8),
  /** An attribute block counts once, however many inodes share it. */
  references: split(u32(0x24), u32(0xc)),
  owner: u32(0x10),
}) {
  constructor(readonly inode: Inode) {
    super(inode.bytes);
  }

  /** Lustre's older form has neither hash nor count. It points back to its only owner instead. */
  pointsBackTo({ number, generation }: Inode): boolean {
    return this.owner === number && this.inode.generation === generation;
  }
}
