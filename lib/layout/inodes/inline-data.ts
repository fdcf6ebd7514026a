/**
 * Contents that lie in the inode: first in its block area, then in the value of the attribute
 * `system.data`. An inline directory has no "." and "..". It starts with its parent's number, and
 * each of the two places holds a chain of records of its own.
 */
import { DirectoryRecord, formatDirectoryBlock, recordSize, dotEntries } from '../directories/entry.js';
import type { Inode } from './inode.js';
import { struct, u32 } from '../struct.js';

const PARENT_SIZE = 4;

export class InlineDirectory extends struct({ parent: u32(0) }) {
  /** Views into the inode. */
  readonly chains: Buffer[];

  constructor(
    private readonly inode: Inode,
    value: Buffer,
  ) {
    super(inode.blockArea);
    this.chains = [this.bytes.subarray(PARENT_SIZE), value].filter((chain) => chain.length > 0);
  }

  /** Lays the directory out as a block. Records keep their distances, so a listing can carry on. */
  copyTo(data: Buffer, dotType: number): void {
    const dots = dotEntries(this.inode.number, this.parent, dotType);
    formatDirectoryBlock(data, dots, this.inode.checksumSeed);
    const last = new DirectoryRecord(data);
    last.advance();
    const end = last.at + last.length;
    last.length = recordSize(last.nameLength);
    let at = last.at + last.length;
    for (const chain of this.chains) at += chain.copy(data, at);
    while (last.at + last.length < at) last.advance();
    last.length = end - last.at;
  }
}
