/**
 * Keeps a huge stream of reads or writes from filling the host's page cache. Past its first stretch, the
 * pages that it has left well behind are given up, and their memory serves for the next ones. The host
 * keeps any that are not on the disk yet, so nothing can be lost.
 */
const MIB = 2 ** 20;
/** Smaller transfers, such as those of metadata, neither continue a stream nor end it. */
const SMALLEST_TRANSFER = 128 * 1024;
/** A stream may step over the volume's own structures. */
const LARGEST_GAP = 256 * MIB;
const FIRST_STRETCH = 768 * MIB;
const STEP = 32 * MIB;
/** How far the disk may be behind. */
const LAG = 128 * MIB;

export class DropBehind {
  private start = 0;
  private end = 0;
  private bytesUntilDrop = FIRST_STRETCH;

  constructor(private readonly drop: (position: number, length: number) => void) {}

  /** Follows each transfer. */
  note(position: number, length: number): void {
    if (length < SMALLEST_TRANSFER) return;
    if (Math.abs(position - this.end) > LARGEST_GAP) {
      this.start = position;
      this.bytesUntilDrop = FIRST_STRETCH;
    }
    this.end = position + length;
    this.bytesUntilDrop -= length;
    const behind = this.end - LAG - this.start;
    if (this.bytesUntilDrop > 0 || behind <= 0) return;
    // This covers earlier steps again, for the pages that were still dirty then.
    this.drop(this.start, behind);
    this.bytesUntilDrop = STEP;
  }
}
