/**
 * The cache of metadata blocks. Clean blocks are evicted in LRU order; dirty ones are pinned until
 * `writeBack`. Every change happens inside `transact`, which undoes it if the operation fails.
 * Within a transaction a block number always names the same `Block`, however small the cache.
 */
import { LRUCache } from 'lru-cache';
import { debugLog } from '../debug.js';
import type { Device } from '../device/device.js';
import { CorruptionError } from '../errors.js';

/** How one kind of block is checked and checksummed. */
export interface BlockCodec {
  /** What the block holds, and for whom. A cached block cannot be read as a second kind. */
  readonly kind: string;
  /** Throws a `CorruptionError` for a bad block. Runs once, when the block is loaded. */
  verify(data: Buffer, number: number): void;
  /** Sets the checksum. Runs once a commit. */
  seal(data: Buffer, number: number): void;
}

export interface Block {
  readonly number: number;
  readonly data: Buffer;
  readonly codec: BlockCodec | undefined;
}

export interface CacheLimits {
  readonly entries: number;
  readonly bytes: number;
}

/** A block's state before the open transaction. A clean one needs no copy: it is on the device. */
type Undo = { readonly block: Block; readonly data: Buffer; readonly uncommitted: boolean } | undefined;

const debug = debugLog('cache');

const MAX_SPARE_BUFFERS = 32;
const inDiskOrder = (blocks: Iterable<Block>): Block[] => [...blocks].sort((a, b) => a.number - b.number);

export class BlockCache {
  hits = 0;
  misses = 0;
  private readonly capacity: number;
  private readonly clean: LRUCache<number, Block>;
  /** Blocks that differ from their place on the device. */
  private readonly dirty = new Map<number, Block>();
  /** The dirty blocks that have changed since the last commit. */
  private readonly uncommitted = new Map<number, Block>();
  /** Blocks evicted during the open transaction, which may still be holding them. */
  private readonly held = new Map<number, Block>();
  private readonly spareBuffers: Buffer[] = [];
  private undo: Map<number, Undo> | undefined;

  constructor(
    private readonly device: Device,
    private readonly blockSize: number,
    limits: CacheLimits,
  ) {
    this.capacity = Math.max(1, Math.min(limits.entries, Math.floor(limits.bytes / blockSize)));
    this.clean = new LRUCache({
      maxSize: this.capacity, // Unlike `max`, this does not allocate all the slots in advance.
      sizeCalculation: () => 1,
      dispose: (block, number, reason) => {
        if (reason === 'evict' && this.undo) this.held.set(number, block);
      },
    });
  }

  get dirtyCount(): number {
    return this.dirty.size;
  }

  get uncommittedCount(): number {
    return this.uncommitted.size;
  }

  /** Whether dirty blocks fill half of the cache, so that a write-back is due before its tick. */
  get underPressure(): boolean {
    return this.dirty.size * 2 >= this.capacity;
  }

  read(number: number, codec?: BlockCodec): Block {
    const cached = this.dirty.get(number) ?? this.clean.get(number) ?? this.held.get(number);
    if (cached) {
      this.hits++;
      if (cached.codec?.kind === codec?.kind) return cached;
      throw new CorruptionError(
        `block ${number} is used twice, once for the ${(codec ?? cached.codec)?.kind}`,
      );
    }
    this.misses++;
    const block = { number, data: Buffer.allocUnsafeSlow(this.blockSize), codec };
    this.device.read(block.data, number * this.blockSize);
    codec?.verify(block.data, number);
    this.clean.set(number, block);
    this.trim();
    return block;
  }

  /** Announces a change to `block`. Call it before making the change, in every transaction. */
  modify(block: Block): void {
    this.detach(block.number);
    this.dirty.set(block.number, block);
    this.uncommitted.set(block.number, block);
    this.trim();
  }

  /** A zeroed, modified block, for a number that has just been allocated. */
  create(number: number, codec?: BlockCodec): Block {
    const block = { number, data: Buffer.alloc(this.blockSize), codec };
    this.modify(block);
    return block;
  }

  /** Drops freed blocks, so that they are never written over whatever takes their place. */
  forget(start: number, length = 1): void {
    for (let number = start; number < start + length; number++) {
      if (!this.dirty.has(number) && !this.clean.has(number) && !this.held.has(number)) continue;
      this.detach(number);
      this.dirty.delete(number);
      this.uncommitted.delete(number);
    }
  }

  /** Runs `operation` so that all of its changes stay, or none. A nested call joins the outer one. */
  transact<T>(operation: () => T): T {
    if (this.undo) return operation();
    const undo = (this.undo = new Map<number, Undo>());
    try {
      return operation();
    } catch (error) {
      for (const [number, before] of undo) this.restore(number, before);
      throw error;
    } finally {
      for (const before of undo.values()) {
        if (before && this.spareBuffers.length < MAX_SPARE_BUFFERS) this.spareBuffers.push(before.data);
      }
      this.undo = undefined;
      if (this.held.size > 0) this.held.clear();
    }
  }

  /** The blocks changed since the last call, with their checksums set. They stay dirty. */
  takeUncommitted(): Block[] {
    if (this.undo) throw new Error('commit inside a transaction');
    const blocks = inDiskOrder(this.uncommitted.values());
    for (const { codec, data, number } of blocks) codec?.seal(data, number);
    this.uncommitted.clear();
    return blocks;
  }

  /** Writes the dirty blocks in disk order, neighbours in one call. If the device fails, they stay dirty. */
  writeBack(): void {
    this.takeUncommitted();
    const blocks = inDiskOrder(this.dirty.values());
    debug?.('write-back of %d blocks, beside %d clean ones', blocks.length, this.clean.size);
    let run: Buffer[] = [];
    blocks.forEach(({ number, data }, index) => {
      run.push(data);
      if (blocks.at(index + 1)?.number === number + 1) return;
      this.device.write(run, (number + 1 - run.length) * this.blockSize);
      run = [];
    });
    this.dirty.clear();
    for (const block of blocks) this.clean.set(block.number, block);
  }

  /** Notes how to undo a change to a block, which from now on does not count as clean. */
  private detach(number: number): void {
    if (!this.undo) throw new Error(`block ${number} changed outside a transaction`);
    const block = this.dirty.get(number);
    if (!block) {
      this.clean.delete(number);
      this.held.delete(number);
    }
    if (this.undo.has(number)) return;
    if (!block) return void this.undo.set(number, undefined);
    const data = this.spareBuffers.pop() ?? Buffer.allocUnsafeSlow(this.blockSize);
    data.set(block.data);
    this.undo.set(number, { block, data, uncommitted: this.uncommitted.has(number) });
  }

  private restore(number: number, before: Undo): void {
    this.dirty.delete(number);
    this.uncommitted.delete(number);
    if (!before) return;
    before.block.data.set(before.data);
    this.dirty.set(number, before.block);
    if (before.uncommitted) this.uncommitted.set(number, before.block);
  }

  /** Dirty blocks count against the capacity too. */
  private trim(): void {
    while (this.clean.size > 0 && this.clean.size + this.dirty.size > this.capacity) this.clean.pop();
  }
}
