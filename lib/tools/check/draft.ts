/**
 * The volume as the repairs so far would leave it. Changes gather in memory, over a device that is
 * only read, so a check and a repair do the same work and differ in whether the draft is saved.
 */
import type { Device } from '../../device/device.js';

export type Source = Pick<Device, 'read'>;

/** The most blocks that one call writes. */
const BATCH = 256;

export class Draft {
  /** New contents, or the number of the block on the device that has them. */
  private readonly changes = new Map<number, Buffer | number>();
  /** Blocks that nothing on the device points to, and that can therefore be written at any time. */
  readonly unreferenced = new Set<number>();
  /** Counts the writes. */
  version = 0;
  private undo: [block: number, before: Buffer | number | undefined][] | undefined;

  constructor(
    private readonly source: Source,
    private readonly blockSize: number,
  ) {}

  /** Returns a copy. */
  read(block: number, count = 1): Buffer {
    return this.readInto(Buffer.allocUnsafe(count * this.blockSize), block);
  }

  readInto(target: Buffer, first: number): Buffer {
    const { blockSize } = this;
    this.source.read(target, first * blockSize);
    for (let at = 0; this.changes.size > 0 && at < target.length; at += blockSize) {
      const change = this.changes.get(first + at / blockSize);
      if (change !== undefined) this.contents(change).copy(target, at);
    }
    return target;
  }

  /** Keeps `data`, which must not change afterwards. */
  write(block: number, data: Buffer): void {
    this.change(block, data);
  }

  /** Takes next to no memory where the copy can be made before anything is overwritten. */
  copy(from: number, to: number): void {
    this.change(to, this.changes.get(from) ?? (this.unreferenced.has(to) ? from : this.read(from)));
  }

  /** Keeps all of the changes that `work` makes, or none. */
  atomically(work: () => void): void {
    const outer = this.undo;
    const undo = (this.undo = outer ?? []);
    const { length } = undo;
    try {
      work();
    } catch (error) {
      for (const [block, before] of undo.splice(length).reverse()) {
        if (before === undefined) this.changes.delete(block);
        else this.changes.set(block, before);
      }
      throw error;
    } finally {
      this.undo = outer;
    }
  }

  /** Makes the unreferenced blocks durable first, so that no pointer to one arrives before it does. */
  save(device: Device): void {
    const blocks = [...this.changes].sort(([a], [b]) => a - b);
    for (const early of [true, false]) {
      const due = blocks.filter(([block]) => this.unreferenced.has(block) === early);
      let batch: Buffer[] = [];
      due.forEach(([block, change], index) => {
        batch.push(this.contents(change));
        if (batch.length < BATCH && due.at(index + 1)?.[0] === block + 1) return;
        device.write(batch, (block + 1 - batch.length) * this.blockSize);
        batch = [];
      });
      device.flush();
    }
  }

  private change(block: number, change: Buffer | number): void {
    this.undo?.push([block, this.changes.get(block)]);
    this.changes.set(block, change);
    this.version++;
  }

  private contents(change: Buffer | number): Buffer {
    if (typeof change !== 'number') return change;
    const data = Buffer.allocUnsafe(this.blockSize);
    this.source.read(data, change * this.blockSize);
    return data;
  }
}
