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
  /** A dirty block is pinned, so whoever holds it need not look it up again. */
  readonly dirty?: boolean;
}

export interface CacheLimits {
  readonly entries: number;
  readonly bytes: number;
}

class CachedBlock implements Block {
  /** It differs from its place on the device. */
  dirty = false;
  /** It is dirty, and has changed since the last commit. */
  uncommitted = false;
  /** The last transaction that noted how to undo a change to it. */
  savedIn = 0;

  constructor(
    readonly number: number,
    readonly data: Buffer,
    readonly codec: BlockCodec | undefined,
  ) {}
}

/** What a number named before a change. A clean block needs no copy: it is on the device. */
interface Undo {
  number: number;
  block: CachedBlock | undefined;
  uncommitted: boolean;
  copy: Buffer | undefined;
}

const debug = debugLog('cache');

const MAX_SPARE_UNDOS = 32;
const inDiskOrder = (blocks: Iterable<CachedBlock>): CachedBlock[] =>
  [...blocks].sort((a, b) => a.number - b.number);

export class BlockCache {
  hits = 0;
  misses = 0;
  private readonly capacity: number;
  private readonly clean: LRUCache<number, CachedBlock>;
  private readonly dirty = new Map<number, CachedBlock>();
  private readonly uncommitted = new Map<number, CachedBlock>();
  /** Blocks evicted during the open transaction, which may still be holding them. */
  private readonly held = new Map<number, CachedBlock>();
  /** The first `undoCount` belong to the open transaction. The rest are kept for their buffers. */
  private readonly undos: Undo[] = [];
  private undoCount = 0;
  private transaction = 0;
  private isOpen = false;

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
        if (reason === 'evict' && this.isOpen) this.held.set(number, block);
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
      if (cached.codec === codec || cached.codec?.kind === codec?.kind) return cached;
      throw new CorruptionError(
        `block ${number} is used twice, once for the ${(codec ?? cached.codec)?.kind}`,
      );
    }
    this.misses++;
    const block = new CachedBlock(number, Buffer.allocUnsafeSlow(this.blockSize), codec);
    this.device.read(block.data, number * this.blockSize);
    codec?.verify(block.data, number);
    this.clean.set(number, block);
    this.trim();
    return block;
  }

  /** Announces a change to `block`. Call it before making the change, in every transaction. */
  modify(given: Block): void {
    const block = given as CachedBlock;
    if (block.savedIn === this.transaction && block.uncommitted && this.isOpen) return;
    this.save(block.number, block.dirty ? block : this.dirty.get(block.number));
    block.savedIn = this.transaction;
    if (block.uncommitted) return;
    this.place(block.number, block, true);
    this.trim();
  }

  /** A zeroed, modified block, for a number that has just been allocated. */
  create(number: number, codec?: BlockCodec): Block {
    const block = new CachedBlock(number, Buffer.alloc(this.blockSize), codec);
    this.modify(block);
    return block;
  }

  /** Drops freed blocks, so that they are never written over whatever takes their place. */
  forget(start: number, length = 1): void {
    for (let number = start; number < start + length; number++) {
      if (!this.dirty.has(number) && !this.clean.has(number) && !this.held.has(number)) continue;
      this.save(number, this.dirty.get(number));
      this.place(number, undefined, false);
    }
  }

  /** Runs `operation` so that all of its changes stay, or none. A nested call joins the outer one. */
  transact<T>(operation: () => T): T {
    if (this.isOpen) return operation();
    this.isOpen = true;
    this.transaction++;
    try {
      return operation();
    } catch (error) {
      for (const { number, block, copy, uncommitted } of this.undos.slice(0, this.undoCount).reverse()) {
        block?.data.set(copy!);
        this.place(number, block, uncommitted);
      }
      throw error;
    } finally {
      this.isOpen = false;
      this.undoCount = 0;
      if (this.undos.length > MAX_SPARE_UNDOS) this.undos.length = MAX_SPARE_UNDOS;
      if (this.held.size > 0) this.held.clear();
    }
  }

  /** The blocks changed since the last call, with their checksums set. They stay dirty. */
  takeUncommitted(): Block[] {
    if (this.isOpen) throw new Error('commit inside a transaction');
    const blocks = inDiskOrder(this.uncommitted.values());
    for (const block of blocks) {
      block.codec?.seal(block.data, block.number);
      block.uncommitted = false;
    }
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
    for (const block of blocks) {
      block.dirty = false;
      this.clean.set(block.number, block);
    }
  }

  /** Notes how to undo a change to `number`, which names the dirty `block` or none. */
  private save(number: number, block: CachedBlock | undefined): void {
    if (!this.isOpen) throw new Error(`block ${number} changed outside a transaction`);
    const undo = (this.undos[this.undoCount++] ??= { number, block, uncommitted: false, copy: undefined });
    undo.number = number;
    undo.block = block;
    undo.uncommitted = block !== undefined && block.uncommitted;
    if (block) (undo.copy ??= Buffer.allocUnsafeSlow(this.blockSize)).set(block.data);
  }

  /** Makes `number` name a dirty block, or nothing that is cached. */
  private place(number: number, block: CachedBlock | undefined, uncommitted: boolean): void {
    const old = this.dirty.get(number);
    if (old) old.dirty = old.uncommitted = false;
    else this.clean.delete(number);
    if (this.held.size > 0) this.held.delete(number);
    if (block) this.dirty.set(number, block);
    else this.dirty.delete(number);
    if (block && uncommitted) this.uncommitted.set(number, block);
    else this.uncommitted.delete(number);
    if (!block) return;
    block.dirty = true;
    block.uncommitted = uncommitted;
  }

  /** Dirty blocks count against the capacity too. */
  private trim(): void {
    while (this.clean.size > 0 && this.clean.size + this.dirty.size > this.capacity) this.clean.pop();
  }
}
