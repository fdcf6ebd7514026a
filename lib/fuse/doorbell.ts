/**
 * Gets the attention of a thread that never returns to its event loop. A busy thread sees the shared
 * flag, which costs no system call; a sleeping one is woken by the descriptor, an eventfd.
 */
import fs from 'node:fs';

export class Doorbell {
  constructor(
    readonly descriptor: number,
    readonly flag: Int32Array = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT)),
  ) {}

  get rung(): boolean {
    return Atomics.load(this.flag, 0) !== 0;
  }

  ring(): void {
    Atomics.add(this.flag, 0, 1);
    fs.writeSync(this.descriptor, BigUint64Array.of(1n));
  }

  /** The flag counts the rings not yet taken from the descriptor, so neither can stay set alone. */
  silence(): void {
    const rings = new BigUint64Array(1);
    fs.readSync(this.descriptor, rings);
    Atomics.sub(this.flag, 0, Number(rings[0]));
  }
}
