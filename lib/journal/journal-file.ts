/** The blocks of the journal inode, addressed by their position in it. */
import type { Device } from '../device/device.js';
import { CorruptionError } from '../errors.js';

export interface JournalRun {
  readonly start: number;
  readonly length: number;
}

export class JournalFile {
  readonly length: number = 0;
  /** The position of each run's first block. */
  private readonly positions: number[] = [];

  constructor(
    readonly device: Device,
    readonly blockSize: number,
    readonly volumeBlocks: number,
    readonly runs: readonly JournalRun[],
  ) {
    let free = 1; // Block 0 is the boot block or holds the superblock.
    for (const { start, length } of runs.toSorted((a, b) => a.start - b.start)) {
      if (start < free || start + length > volumeBlocks) {
        throw new CorruptionError(`the journal inode is damaged: it cannot own block ${start}`);
      }
      free = start + length;
    }
    for (const run of runs) {
      this.positions.push(this.length);
      this.length += run.length;
    }
    if (this.length === 0) throw new CorruptionError('the journal inode is damaged: it has no blocks');
  }

  read(position: number): Buffer {
    const block = Buffer.allocUnsafe(this.blockSize);
    this.device.read(block, this.locate(position).start * this.blockSize);
    return block;
  }

  /** Writes consecutive blocks, in one call for each run that they touch. */
  write(blocks: readonly Buffer[], position: number): void {
    for (let done = 0; done < blocks.length;) {
      const { start, length } = this.locate(position + done);
      this.device.write(blocks.slice(done, done + length), start * this.blockSize);
      done += length;
    }
  }

  /** The rest of the run that holds `position`. */
  private locate(position: number): JournalRun {
    let low = 0;
    for (let high = this.runs.length - 1; low < high;) {
      const middle = Math.ceil((low + high) / 2);
      if (this.positions[middle] <= position) low = middle;
      else high = middle - 1;
    }
    const skipped = position - this.positions[low];
    return { start: this.runs[low].start + skipped, length: this.runs[low].length - skipped };
  }
}
