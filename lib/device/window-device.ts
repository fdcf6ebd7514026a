/** A range of another device, such as a partition. No call reaches outside it, and its size is fixed. */
import { assertWithin, type Device, totalLength } from './device.js';

export interface Window {
  readonly name: string;
  readonly start: number;
  readonly size: number;
}

export class WindowDevice implements Device {
  readonly name: string;
  /** Less than the window's size where the image ends early. */
  size: number;
  readonly readOnly: boolean;
  protected readonly start: number;

  constructor(
    readonly whole: Device,
    { name, start, size }: Window,
  ) {
    this.name = name;
    this.start = start;
    this.size = Math.max(0, Math.min(size, whole.size - start));
    this.readOnly = whole.readOnly;
  }

  get host(): Device['host'] {
    const { host } = this.whole;
    return host && { descriptor: host.descriptor, start: host.start + this.start };
  }

  read(target: Uint8Array, position: number): void {
    assertWithin(this, position, target.length);
    this.whole.read(target, this.start + position);
  }

  write(parts: readonly Uint8Array[], position: number): void {
    assertWithin(this, position, totalLength(parts));
    this.whole.write(parts, this.start + position);
  }

  flush(): void {
    this.whole.flush();
  }

  startFlush(): void {
    this.whole.startFlush?.();
  }

  discard(position: number, length: number): boolean {
    assertWithin(this, position, length);
    return this.whole.discard(this.start + position, length);
  }

  skipHole(position: number): number {
    const start = this.start + position;
    return Math.min(this.size, (this.whole.skipHole?.(start) ?? start) - this.start);
  }

  close(): void {
    this.whole.close();
  }
}
