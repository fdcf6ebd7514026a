/** What the layers above see of a volume: its inodes and blocks, and the bracket in which to change them. */
import type { Feature } from '../../layout/features.js';
import type { Inode } from '../../layout/inodes/inode.js';
import type { Superblock } from '../../layout/superblock.js';
import type { BlockAllocator, BlockHost } from './block-allocator.js';
import type { InodeHost, InodeTable } from './inode-table.js';

export interface Space extends BlockHost, InodeHost {
  readonly blocks: BlockAllocator;
  readonly inodes: InodeTable;
  readonly readOnly: boolean;
  inode(number: number): Inode;
  /** Announces a change to the superblock, and returns it. */
  modifySuperblock(): Superblock;
  enableFeature(feature: Feature): void;
  transact<T>(operation: () => T): T;
  inspect<T>(operation: () => T): T;
}
