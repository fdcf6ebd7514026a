/**
 * An open filesystem. Each mutation is one `transact`: all of it stays, or none. The disk is marked
 * not clean from the first write-back until `close`. After corruption or a device failure, the
 * volume writes nothing more.
 */
import { BlockCache } from '../cache/block-cache.js';
import type { Device } from '../device/device.js';
import { CorruptionError, DeviceError, hasCode, InodefsError } from '../errors.js';
import { Geometry } from '../layout/geometry.js';
import type { Inode, Timestamp } from '../layout/inode.js';
import { STATE, SUPERBLOCK_OFFSET, type Superblock } from '../layout/superblock.js';
import { readSuperblock, reasonNotToWrite } from './admission.js';
import { BlockAllocator } from './block-allocator.js';
import type { Caller } from './caller.js';
import { GroupTable } from './group-table.js';
import { InodeTable } from './inode-table.js';

export interface VolumeOptions {
  readonly readOnly?: boolean;
  readonly cacheEntries?: number;
  readonly cacheBytes?: number;
  readonly warn?: (message: string) => void;
}

export class Volume {
  readonly superblock: Superblock;
  readonly geometry: Geometry;
  readonly blockSize: number;
  readonly cache: BlockCache;
  readonly groups: GroupTable;
  readonly blocks: BlockAllocator;
  readonly inodes: InodeTable;
  caller: Caller = { uid: 0, gid: 0 };
  readOnly: boolean;
  /** Whether a write-back has anything to do. */
  dirty = false;
  inTransaction = false;
  private failure: Error | undefined;

  static open(device: Device, options: VolumeOptions = {}): Volume {
    return new Volume(device, options);
  }

  private constructor(
    readonly device: Device,
    private readonly options: VolumeOptions,
  ) {
    this.superblock = readSuperblock(device);
    this.geometry = new Geometry(this.superblock);
    this.blockSize = this.geometry.blockSize;
    const size = this.geometry.blockCount * this.blockSize;
    if (device.size < size) {
      throw new CorruptionError(`${device.name} is truncated: it holds ${device.size} of ${size} bytes`);
    }
    const reason = reasonNotToWrite(this.superblock);
    if (reason) options.warn?.(`${device.name} is read-only because ${reason}`);
    this.readOnly = Boolean(options.readOnly || device.readOnly || reason);

    // Inodes get half of the entries and an eighth of the bytes; blocks get the rest.
    const { cacheEntries = 131_072, cacheBytes = 128 * 2 ** 20 } = options;
    const inodes = Math.ceil(Math.min(cacheEntries / 2, cacheBytes / 8 / this.geometry.inodeSize));
    this.cache = new BlockCache(device, this.blockSize, {
      entries: cacheEntries - inodes,
      bytes: cacheBytes * 0.875,
    });
    this.groups = new GroupTable(this.cache, this.superblock, this.geometry);
    this.blocks = new BlockAllocator(this);
    this.inodes = new InodeTable(this, inodes);
  }

  now(): Timestamp {
    const milliseconds = Date.now();
    return { seconds: Math.floor(milliseconds / 1000), nanoseconds: (milliseconds % 1000) * 1e6 };
  }

  inode(number: number): Inode {
    return this.inodes.get(number);
  }

  /** Announces a change to `inode`. Call it before making the change, in every transaction. */
  modify(inode: Inode): void {
    this.inodes.modify(inode);
  }

  /** A nested call joins the outer one. If freed blocks can cure an ENOSPC, `operation` runs again. */
  transact<T>(operation: () => T): T {
    if (this.inTransaction) return operation();
    if (this.cache.underPressure) this.writeBack();
    try {
      return this.attempt(operation);
    } catch (error) {
      if (!hasCode(error, 'ENOSPC') || this.blocks.pending.length === 0) throw error;
      this.writeBack();
      return this.attempt(operation);
    }
  }

  /** Brackets any access to the device, so that a failure stops further writes. */
  inspect<T>(operation: () => T): T {
    try {
      return operation();
    } catch (error) {
      if (!this.failure && (error instanceof CorruptionError || error instanceof DeviceError)) {
        this.failure = error;
        this.readOnly = true;
        this.options.warn?.(`${this.device.name} is now read-only: ${error.message}`);
      }
      throw error;
    }
  }

  writeBack(): void {
    if (!this.dirty || this.failure) return;
    this.attempt(() => {
      this.blocks.releasePending();
      this.groups.sealBitmaps();
    });
    this.inspect(() => {
      if (this.superblock.state === STATE.clean) this.writeSuperblock(0);
      this.device.flush(); // File data lands before the metadata that points to it.
      this.cache.writeBack();
      this.device.flush();
    });
    this.dirty = false;
  }

  sync(): void {
    this.writeBack();
    if (this.dirty)
      throw new DeviceError(`changes to ${this.device.name} were not saved: ${this.failure?.message}`);
  }

  statfs() {
    const freeBlocks = this.blocks.pending.reduce((sum, run) => sum + run.length, this.blocks.available);
    return {
      blockSize: this.blockSize,
      blocks: this.geometry.blockCount,
      freeBlocks,
      availableBlocks: Math.max(0, freeBlocks - this.superblock.reservedBlocks),
      inodes: this.geometry.inodeCount,
      freeInodes: this.groups.total('freeInodes'),
    };
  }

  close(): void {
    try {
      this.sync();
      if (this.readOnly || this.superblock.state === STATE.clean) return;
      this.superblock.freeBlocks = this.blocks.available;
      this.superblock.freeInodes = this.groups.total('freeInodes');
      this.writeSuperblock(STATE.clean);
      this.device.flush();
    } finally {
      this.device.close();
    }
  }

  private attempt<T>(operation: () => T): T {
    if (this.readOnly) throw new InodefsError('EROFS', `${this.device.name} is read-only`);
    const undo = this.blocks.savepoint();
    this.inTransaction = true;
    try {
      return this.inspect(() =>
        this.cache.transact(() => {
          const result = operation();
          this.inodes.store();
          this.dirty = true;
          return result;
        }),
      );
    } catch (error) {
      undo();
      throw error;
    } finally {
      this.inTransaction = false;
      this.inodes.finish();
    }
  }

  private writeSuperblock(state: number): void {
    this.superblock.state = state;
    this.superblock.writeTime = this.now().seconds;
    this.superblock.seal();
    this.device.write([this.superblock.bytes], SUPERBLOCK_OFFSET);
  }
}
