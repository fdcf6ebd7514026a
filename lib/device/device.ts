/**
 * Storage, addressed in bytes. A call does all that it was asked or throws a `DeviceError`.
 * Reads see earlier writes at once. Until the next `flush`, a power cut may drop, reorder or
 * tear any write, down to single sectors.
 */
import { DeviceError } from '../errors.js';

export interface Device {
  /** What to call the device in messages. */
  readonly name: string;
  readonly size: number;
  readonly readOnly: boolean;
  /** The open file behind the device and where the device starts in it, for other threads to read. */
  readonly host?: { readonly descriptor: number; readonly start: number };

  /** Fills `target` from `position`. */
  read(target: Uint8Array, position: number): void;
  /** Writes `parts` one after the other from `position`. The caller may reuse them afterwards. */
  write(parts: readonly Uint8Array[], position: number): void;
  /** Returns once every earlier write is on stable storage. */
  flush(): void;
  /** Starts writing out earlier writes, so that the next `flush` has less to wait for. Promises nothing. */
  startFlush?(): void;
  /** Gives the range back to the host. Returns true if it did, and the range now reads as zeros. */
  discard(position: number, length: number): boolean;
  /** Where the hole at `position` ends, as far as the host tells: `position` itself if there is none. */
  skipHole?(position: number): number;
  /** Changes the size. Absent where something else fixes it: block devices and partitions. */
  resize?(size: number): void;
  close(): void;
}

export function totalLength(parts: readonly Uint8Array[]): number {
  let length = 0;
  for (let index = 0; index < parts.length; index++) length += parts[index].length;
  return length;
}

export function assertWithin(device: Device, position: number, length: number): void {
  if (position >= 0 && length >= 0 && position + length <= device.size) return;
  throw new DeviceError(`${device.name} holds ${device.size} bytes: ${length} at ${position} lie outside it`);
}

/** Closes a device, or whatever else is open, however `work` ends. */
export function closing<Open extends { close(): void }, T>(open: Open, work: (open: Open) => T): T {
  try {
    return work(open);
  } finally {
    open.close();
  }
}
