/** A device in a Buffer. It works on the caller's bytes in place, until it grows. */
import { DeviceError } from '../errors.js';
import { assertWithin, type Device, totalLength } from './device.js';

export class MemoryDevice implements Device {
  readonly name = 'the image in memory';
  readonly readOnly = false;

  constructor(private contents: Buffer) {}

  get bytes(): Buffer {
    return this.contents;
  }

  get size(): number {
    return this.contents.length;
  }

  read(target: Uint8Array, position: number): void {
    assertWithin(this, position, target.length);
    this.contents.copy(target, 0, position, position + target.length);
  }

  write(parts: readonly Uint8Array[], position: number): void {
    assertWithin(this, position, totalLength(parts));
    for (const part of parts) {
      this.contents.set(part, position);
      position += part.length;
    }
  }

  flush(): void {}

  discard(position: number, length: number): boolean {
    assertWithin(this, position, length);
    this.contents.fill(0, position, position + length);
    return true;
  }

  resize(size: number): void {
    try {
      this.contents =
        size > this.size ? Buffer.concat([this.contents], size) : this.contents.subarray(0, size);
    } catch (error) {
      throw new DeviceError(`there is not enough memory for an image of ${size} bytes`, { cause: error });
    }
  }

  close(): void {}
}
