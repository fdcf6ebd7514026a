/** An open filesystem: opens it, holds its parts together, and closes it. */
import { BlockCache } from '../../cache/block-cache.js';
import type { Device } from '../../device/device.js';
import { CorruptionError, hasCode, TruncationError, unlessTruncated } from '../../errors.js';
import type { Feature } from '../../layout/features.js';
import { Geometry } from '../../layout/geometry.js';
import { ROOT_INODE, type Inode, type Timestamp } from '../../layout/inodes/inode.js';
import { STATE, type Superblock } from '../../layout/superblock.js';
import {
  assertConsistent,
  describeTruncation,
  guardEnd,
  readSuperblock,
  reasonNotToWrite,
} from '../commits/admission.js';
import { BlockAllocator, VolumeFullError } from '../space/block-allocator.js';
import type { Caller } from '../caller.js';
import { Committer } from '../commits/committer.js';
import { GroupTable } from '../space/group-table.js';
import { growOnDemand } from '../growth/growth.js';
import { InodeTable } from '../space/inode-table.js';
import { liftKernelGuard } from '../commits/kernel-guard.js';
import { MetadataZones } from '../space/metadata-zones.js';
import { Transactions } from '../transactions.js';
import { Orphans } from './orphans.js';
import { attachJournal, recoverDevice } from '../commits/recovery.js';

export interface VolumeOptions {
  readonly readOnly?: boolean;
  /** Shows the volume without what its journal holds, and therefore read-only. */
  readonly noRecovery?: boolean;
  /** Gives freed blocks back to the host. */
  readonly discard?: boolean;
  /** Lets the volume grow up to this many bytes when it runs out of blocks or inodes. */
  readonly grow?: number;
  /** Writes in spite of shared_blocks, for a tool that neither changes nor frees the blocks of files. */
  readonly allowSharing?: boolean;
  readonly cacheEntries?: number;
  readonly cacheBytes?: number;
  readonly warn?: (message: string) => void;
}

export interface Usage {
  readonly blockSize: number;
  /** Without the volume's own structures, as the kernel counts. */
  readonly blocks: number;
  readonly freeBlocks: number;
  /** The free blocks that are reserved neither for root nor for extent trees. */
  readonly availableBlocks: number;
  readonly inodes: number;
  readonly freeInodes: number;
}

export class Volume {
  readonly superblock: Superblock;
  /** Like `groups` and `zones`, it is replaced when the volume changes size. */
  geometry: Geometry;
  readonly blockSize: number;
  readonly cache: BlockCache;
  groups: GroupTable;
  zones: MetadataZones;
  readonly blocks: BlockAllocator;
  readonly inodes: InodeTable;
  readonly transactions: Transactions;
  readonly orphans: Orphans = new Orphans(this);
  readonly committer: Committer = new Committer(this);
  /** Whether the superblock knew of neither errors nor a crash without a journal. */
  readonly openedClean: boolean;
  caller: Caller = { uid: 0, gid: 0 };

  /** Replays the journal and, if the volume is writable, cleans up orphans. A truncated image is not writable. */
  static open(image: Device, options: VolumeOptions = {}): Volume {
    const device = guardEnd(image);
    const readOnly = options.readOnly === true || options.noRecovery === true || device.readOnly;
    if (!readOnly) liftKernelGuard(device, options.allowSharing);
    // Replay can bring a superblock of another size.
    const recovered = options.noRecovery ? device : guardEnd(recoverDevice(device, readOnly, options));
    const volume = new Volume(recovered, options);
    if (!volume.superblock.intact)
      throw new CorruptionError(`the superblock of ${device.name} fails its checksum`);
    const journalFault = attachJournal(volume);
    const truncation = describeTruncation(device, volume.geometry);
    if (truncation) volume.admitRemains(truncation);
    else if (!readOnly)
      volume.allowWriting(reasonNotToWrite(volume.superblock, options.allowSharing) ?? journalFault);
    return volume;
  }

  private constructor(
    readonly device: Device,
    readonly options: VolumeOptions,
  ) {
    this.superblock = readSuperblock(device);
    this.geometry = new Geometry(this.superblock);
    this.openedClean = this.superblock.state === STATE.clean;
    this.blockSize = this.geometry.blockSize;
    // Inodes get half of the entries and an eighth of the bytes; blocks get the rest.
    const { cacheEntries = 131_072, cacheBytes = 128 * 2 ** 20 } = options;
    const inodes = Math.ceil(Math.min(cacheEntries / 2, cacheBytes / 8 / this.geometry.inodeSize));
    this.cache = new BlockCache(device, this.blockSize, {
      entries: cacheEntries - inodes,
      bytes: cacheBytes * 0.875,
    });
    this.transactions = new Transactions(device.name, this.cache, {
      begin: () => this.committer.relievePressure(),
      complete: () => {
        this.inodes.store();
        this.committer.admit();
      },
      end: () => this.inodes.finish(),
      cure: (error, attempt) => this.makeRoom(error, attempt),
      warn: (message) => options.warn?.(message),
    });
    this.groups = new GroupTable(this);
    this.zones = new MetadataZones(this.geometry, this.groups);
    this.blocks = new BlockAllocator(this);
    this.inodes = new InodeTable(this, inodes);
  }

  get readOnly(): boolean {
    return this.transactions.readOnly;
  }

  get failure(): Error | undefined {
    return this.transactions.failure;
  }

  /** Whether a write-back has anything to do. */
  get dirty(): boolean {
    return this.committer.dirty;
  }

  now(): Timestamp {
    const milliseconds = Date.now();
    const seconds = Math.floor(milliseconds / 1000);
    return { seconds, nanoseconds: ((milliseconds - seconds * 1000) | 0) * 1e6 };
  }

  inode(number: number): Inode {
    return this.inodes.get(number);
  }

  modify(inode: Inode): void {
    this.inodes.modify(inode);
  }

  modifySuperblock(): Superblock {
    const before = Buffer.from(this.superblock.bytes);
    this.transactions.onRollback(() => before.copy(this.superblock.bytes));
    this.committer.superblockChanged = true;
    return this.superblock;
  }

  enableFeature(feature: Feature): void {
    if (!this.superblock.has(feature)) this.modifySuperblock().enable(feature);
  }

  transact<T>(operation: () => T): T {
    return this.transactions.run(operation);
  }

  inspect<T>(operation: () => T): T {
    return this.transactions.inspect(operation);
  }

  /** Makes every change so far durable. */
  sync(): void {
    this.committer.commit();
  }

  /** The periodic work: commits, then moves what the journal holds to its place. */
  writeBack(): void {
    this.committer.checkpoint();
  }

  /** Leaves the image as `close` does. The next change marks it as in use again. */
  markClean(): void {
    this.committer.finish();
    this.committer.start();
  }

  /** Reads the layout anew, after a write-back that changed the superblock or moved the volume's own blocks. */
  reload(): void {
    this.geometry = new Geometry(this.superblock);
    this.groups = new GroupTable(this);
    this.zones = new MetadataZones(this.geometry, this.groups);
    this.zones.add(this.committer.journal?.file.runs ?? []);
    this.blocks.recount();
    this.inodes.recount();
  }

  statfs(): Usage {
    const { logClusterSize, logBlockSize } = this.superblock;
    const blocksPerCluster = this.superblock.has('bigalloc') ? 2 ** (logClusterSize - logBlockSize) : 1;
    const freeBlocks = this.blocks.freeCount * blocksPerCluster;
    return {
      blockSize: this.blockSize,
      blocks: this.geometry.blockCount - this.zones.blockCount,
      freeBlocks,
      availableBlocks: Math.max(0, freeBlocks - this.superblock.reservedBlocks - this.blocks.reserve),
      inodes: this.geometry.inodeCount,
      freeInodes: this.inodes.freeCount,
    };
  }

  /** Leaves the image flushed and clean, and closes the device even if that fails. */
  close(): void {
    try {
      try {
        this.orphans.releaseAll();
      } finally {
        this.committer.finish();
      }
    } finally {
      this.transactions.readOnly = true;
      this.device.close();
    }
  }

  /** A write-back or growth may cure an ENOSPC. */
  private makeRoom(error: unknown, attempt: number): boolean {
    if (attempt === 1 && hasCode(error, 'ENOSPC') && (this.blocks.withholding || this.dirty)) {
      this.writeBack();
      return true;
    }
    return error instanceof VolumeFullError && growOnDemand(this, error.lacking);
  }

  private admitRemains(truncation: string): void {
    if (!unlessTruncated(() => this.inode(ROOT_INODE)))
      throw new TruncationError(`${truncation}, and not even its root`);
    this.options.warn?.(`${truncation}, so it is read-only, and what lay past its end cannot be read`);
  }

  private allowWriting(obstacle: string | undefined): void {
    const { device, options, superblock } = this;
    if (obstacle) return options.warn?.(`${device.name} is read-only because ${obstacle}`);
    assertConsistent(superblock, device.name);
    if (superblock.state !== STATE.clean) {
      const why =
        superblock.state & STATE.errors ? 'is marked as having errors' : 'was not cleanly unmounted';
      options.warn?.(`${device.name} ${why}`);
    }
    this.transactions.readOnly = false;
    this.committer.start();
    this.orphans.cleanUp();
  }
}
