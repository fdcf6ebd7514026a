/**
 * The cache of metadata blocks. Clean blocks are evicted in LRU order; dirty ones are pinned until
 * `writeBack`. Every change happens inside `transact`, which undoes it if the operation fails.
 * Within a transaction a block number always names the same `Block`, however small the cache.
 */
import { LRUCache } from 'lru-cache';
import type { Device } from '../device/device.js';

export interface Block {
  readonly number: number;
  readonly data: Buffer;
}

/** How one kind of block is checked and checksummed. */
export interface BlockCodec {
  /** Throws a `CorruptionError` for a bad block. Runs once, when the block is loaded. */
  verify(data: Buffer, number: number): void;
  /** Sets the checksum. Runs once a write-back. */
  seal(data: Buffer, number: number): void;
}

export interface CacheLimits {
  readonly entries: number;
  readonly bytes: number;
}

interface DirtyBlock {
  readonly block: Block;
  readonly codec: BlockCodec | undefined;
}

interface Undo {
  /** The block's state before the transaction, if it was dirty. A clean one is still on the device. */
  readonly dirty?: DirtyBlock;
  readonly data?: Buffer;
}

export class BlockCache {
  private readonly capacity: number;
  private readonly clean: LRUCache<number, Block>;
  private readonly dirty = new Map<number, DirtyBlock>();
  /** Blocks evicted during the open transaction, which may still be holding them. */
  private readonly held = new Map<number, Block>();
  private undo: Map<number, Undo> | undefined;

  constructor(
    private readonly device: Device,
    private readonly blockSize: number,
    limits: CacheLimits,
  ) {
    this.capacity = Math.max(1, Math.min(limits.entries, Math.floor(limits.bytes / blockSize)));
    this.clean = new LRUCache({
      max: this.capacity,
      dispose: (block, number, reason) => {
        if (reason === 'evict' && this.undo) this.held.set(number, block);
      },
    });
  }

  /** Whether dirty blocks fill half of the cache, so that a write-back is due before its tick. */
  get underPressure(): boolean {
    return this.dirty.size * 2 >= this.capacity;
  }

  read(number: number, codec?: BlockCodec): Block {
    const cached = this.dirty.get(number)?.block ?? this.clean.get(number) ?? this.held.get(number);
    if (cached) return cached;
    const block = { number, data: Buffer.allocUnsafeSlow(this.blockSize) };
    this.device.read(block.data, number * this.blockSize);
    codec?.verify(block.data, number);
    this.clean.set(number, block);
    this.trim();
    return block;
  }

  /** Announces a change to `block`. Call it before making the change, in every transaction. */
  modify(block: Block, codec?: BlockCodec): void {
    this.detach(block.number);
    this.dirty.set(block.number, { block, codec });
    this.trim();
  }

  /** A zeroed, modified block, for a number that has just been allocated. */
  create(number: number, codec?: BlockCodec): Block {
    const block = { number, data: Buffer.alloc(this.blockSize) };
    this.modify(block, codec);
    return block;
  }

  /** Drops a freed block, so that it is never written over whatever takes its place. */
  forget(number: number): void {
    this.detach(number);
    this.dirty.delete(number);
  }

  /** Runs `operation` so that all of its changes stay, or none. A nested call joins the outer one. */
  transact<T>(operation: () => T): T {
    if (this.undo) return operation();
    const undo = (this.undo = new Map<number, Undo>());
    try {
      return operation();
    } catch (error) {
      for (const [number, { dirty, data }] of undo) {
        this.dirty.delete(number);
        if (!dirty) continue;
        data?.copy(dirty.block.data);
        this.dirty.set(number, dirty);
      }
      throw error;
    } finally {
      this.undo = undefined;
      this.held.clear();
    }
  }

  /** Writes the dirty blocks in disk order, neighbours in one call. If the device fails, they stay dirty. */
  writeBack(): void {
    if (this.undo) throw new Error('write-back inside a transaction');
    const entries = [...this.dirty.values()].sort((a, b) => a.block.number - b.block.number);
    let run: Buffer[] = [];
    entries.forEach(({ block, codec }, index) => {
      codec?.seal(block.data, block.number);
      run.push(block.data);
      if (entries.at(index + 1)?.block.number === block.number + 1) return;
      this.device.write(run, (block.number + 1 - run.length) * this.blockSize);
      run = [];
    });
    this.dirty.clear();
    for (const { block } of entries) this.clean.set(block.number, block);
  }

  /** Notes how to undo a change to a block, which from now on does not count as clean. */
  private detach(number: number): void {
    if (!this.undo) throw new Error(`block ${number} changed outside a transaction`);
    if (this.undo.has(number)) return;
    const dirty = this.dirty.get(number);
    this.undo.set(number, { dirty, data: dirty && Buffer.from(dirty.block.data) });
    this.clean.delete(number);
    this.held.delete(number);
  }

  /** Dirty blocks count against the capacity too. */
  private trim(): void {
    while (this.clean.size > 0 && this.clean.size + this.dirty.size > this.capacity) this.clean.pop();
  }
}
