/**
 * A device that a volume is being built on. The primary superblock is held back until `finish`, so
 * nothing half built passes for a filesystem, and therefore no flush before then is worth its time.
 */
import type { Device } from '../../../device/device.js';
import { SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE } from '../../../layout/superblock.js';

export class UnfinishedDevice implements Device {
  readonly readOnly = false;
  readonly resize: Device['resize'];
  private readonly superblock = Buffer.alloc(SUPERBLOCK_SIZE);

  constructor(private readonly device: Device) {
    this.resize = device.resize?.bind(device);
  }

  get name(): string {
    return this.device.name;
  }

  get size(): number {
    return this.device.size;
  }

  read(target: Uint8Array, position: number): void {
    this.device.read(target, position);
    const shared = this.overlap(target, position);
    shared?.given.set(shared.held);
  }

  write(parts: readonly Uint8Array[], position: number): void {
    if (position >= SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE) return this.device.write(parts, position);
    const copy = Buffer.concat(parts);
    const shared = this.overlap(copy, position);
    shared?.held.set(shared.given);
    shared?.given.fill(0);
    this.device.write([copy], position);
  }

  discard(position: number, length: number): boolean {
    return this.device.discard(position, length);
  }

  flush(): void {}

  close(): void {}

  finish(): void {
    this.device.flush();
    this.device.write([this.superblock], SUPERBLOCK_OFFSET);
    this.device.flush();
  }

  private overlap(bytes: Uint8Array, position: number): { given: Uint8Array; held: Uint8Array } | undefined {
    const start = Math.max(position, SUPERBLOCK_OFFSET);
    const end = Math.min(position + bytes.length, SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE);
    if (start >= end) return undefined;
    return {
      given: bytes.subarray(start - position, end - position),
      held: this.superblock.subarray(start - SUPERBLOCK_OFFSET, end - SUPERBLOCK_OFFSET),
    };
  }
}
