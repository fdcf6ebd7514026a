/** A block of the orphan file: inode numbers, 0 in an empty slot, then a magic number and a checksum. */
import { crc32c, crc32cWord } from '../checksum.js';
import { struct, u32 } from '../struct.js';

const MAGIC = 0x0b10ca04;
const TAIL_SIZE = 8;
const SLOT_SIZE = 4;

class Tail extends struct({ magic: u32(0), checksum: u32(4) }) {}

export class OrphanBlock {
  private readonly slots: Buffer;
  private readonly tail: Tail;

  constructor(
    data: Buffer,
    private readonly number: number,
    private readonly seed: number | undefined,
  ) {
    this.slots = data.subarray(0, data.length - TAIL_SIZE);
    this.tail = new Tail(data, this.slots.length);
  }

  get orphans(): number[] {
    const count = this.slots.length / SLOT_SIZE;
    return Array.from({ length: count }, (_, slot) => this.slots.readUInt32LE(slot * SLOT_SIZE)).filter(
      Boolean,
    );
  }

  remove(inode: number): void {
    for (let at = 0; at < this.slots.length; at += SLOT_SIZE) {
      if (this.slots.readUInt32LE(at) === inode) this.slots.writeUInt32LE(0, at);
    }
  }

  get intact(): boolean {
    return this.tail.magic === MAGIC && this.tail.checksum === this.computeChecksum();
  }

  seal(): void {
    this.tail.magic = MAGIC;
    this.tail.checksum = this.computeChecksum();
  }

  private computeChecksum(): number {
    const { seed, number } = this;
    if (seed === undefined) return this.tail.checksum;
    return crc32c(crc32cWord(crc32cWord(seed, number % 2 ** 32), Math.floor(number / 2 ** 32)), this.slots);
  }
}
