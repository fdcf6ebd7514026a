/**
 * The volume under examination. Unlike the core's `Volume` it takes any inode or block as it comes,
 * and verifies nothing: that is the passes' job. The superblock and the descriptors are changed in
 * memory; all else goes through the draft.
 */
import { testBit } from '../../layout/bitmap.js';
import type { Feature } from '../../layout/features.js';
import { Geometry } from '../../layout/geometry.js';
import { GROUP_FLAG, GroupDescriptor, type BitmapKind } from '../../layout/group-descriptor.js';
import { IdleSuperblockFields } from '../../layout/idle-fields.js';
import { Inode, type Timestamp } from '../../layout/inodes/inode.js';
import type { Superblock } from '../../layout/superblock.js';
import { BlockSet } from './scan/block-set.js';
import { Draft, type Source } from './draft.js';
import { Findings } from './findings.js';

export class Subject {
  readonly geometry: Geometry;
  readonly blockSize: number;
  readonly draft: Draft;
  readonly findings = new Findings();
  /** The whole table. */
  readonly descriptors: Buffer;
  /** Superblocks, descriptors, bitmaps and inode tables. */
  readonly metadata: BlockSet;
  /** Inodes that the next writer is to delete or truncate. */
  readonly orphans = new Set<number>();

  constructor(
    source: Source,
    readonly superblock: Superblock,
    metadata?: SharedArrayBuffer,
  ) {
    this.geometry = new Geometry(superblock);
    this.blockSize = this.geometry.blockSize;
    this.draft = new Draft(source, this.blockSize);
    this.descriptors = Buffer.alloc(this.geometry.descriptorBlocks * this.blockSize);
    this.metadata = new BlockSet(this.geometry, metadata);
  }

  has(feature: Feature): boolean {
    return this.superblock.has(feature);
  }

  /** Whether groups may leave bitmaps and inodes uninitialised. */
  get lazy(): boolean {
    return this.has('uninit_bg') || this.has('metadata_csum');
  }

  get now(): Timestamp {
    return { seconds: Math.floor(Date.now() / 1000), nanoseconds: 0 };
  }

  /** The files that the superblock names, and no directory does. */
  get hiddenFiles(): number[] {
    const { superblock } = this;
    const idle = new IdleSuperblockFields(superblock.bytes);
    return [
      ...(superblock.journalInode < this.geometry.firstInode ? [superblock.journalInode] : []),
      ...(this.has('orphan_file') ? [superblock.orphanFileInode] : []),
      ...(this.has('quota') ? [idle.userQuotaInode, idle.groupQuotaInode, idle.projectQuotaInode] : []),
    ].filter(Boolean);
  }

  descriptor(group: number): GroupDescriptor {
    return GroupDescriptor.within(this.descriptors, group, this.geometry);
  }

  isUninitialized(kind: BitmapKind, group: number): boolean {
    return this.lazy && (this.descriptor(group).flags & GROUP_FLAG[`${kind}sUninitialized`]) !== 0;
  }

  /** How many slots at the start of a group's table have ever been written. */
  initializedInodes(group: number): number {
    if (this.isUninitialized('inode', group)) return 0;
    return this.geometry.inodesPerGroup - (this.lazy ? this.descriptor(group).unusedInodes : 0);
  }

  /** Takes a group's slots into use up to `count`, as they are. */
  setInitializedInodes(group: number, count: number): void {
    const descriptor = this.descriptor(group);
    descriptor.flags &= ~GROUP_FLAG.inodesUninitialized;
    descriptor.unusedInodes = this.geometry.inodesPerGroup - count;
  }

  /** As stored, even if uninitialised. Undefined for one that has no place. */
  bitmap(kind: BitmapKind, group: number): Buffer | undefined {
    const block = this.descriptor(group)[`${kind}Bitmap`];
    return block === 0 ? undefined : this.draft.read(block);
  }

  /** Whether the stored bitmap has the inode in use. Without a bitmap, it may be. */
  isAllocated(inode: number): boolean {
    const group = this.geometry.groupOfInode(inode);
    const bitmap = this.bitmap('inode', group);
    const bit = (inode - 1) % this.geometry.inodesPerGroup;
    return !this.isUninitialized('inode', group) && (!bitmap || testBit(bitmap, bit));
  }

  isInside(start: number, length: number): boolean {
    return start > this.geometry.firstDataBlock && start + length <= this.geometry.blockCount;
  }

  /** Whether a file may own these blocks. */
  isData(start: number, length = 1): boolean {
    return this.isInside(start, length) && !this.metadata.hasAny(start, length);
  }

  /** Returns a copy. */
  inode(number: number): Inode {
    const { inodeSize, checksumSeed } = this.geometry;
    const { block, offset } = this.locate(number);
    return new Inode(number, this.draft.read(block).subarray(offset, offset + inodeSize), checksumSeed);
  }

  store(inode: Inode): void {
    const { block, offset } = this.locate(inode.number);
    const data = this.draft.read(block);
    inode.seal();
    inode.bytes.copy(data, offset);
    this.draft.write(block, data);
  }

  erase(number: number): void {
    const inode = this.inode(number);
    inode.bytes.fill(0);
    this.store(inode);
  }

  private locate(number: number): { block: number; offset: number } {
    const { geometry, blockSize } = this;
    const position = ((number - 1) % geometry.inodesPerGroup) * geometry.inodeSize;
    const table = this.descriptor(geometry.groupOfInode(number)).inodeTable;
    return { block: table + Math.floor(position / blockSize), offset: position % blockSize };
  }
}
