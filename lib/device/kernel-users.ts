/**
 * The kernel takes no lock and keeps caches of its own, so whoever opens an image must look for it. An
 * attached loop device counts as in use: it may be mounted in a way that we cannot see, or opened by a guest.
 *
 * Partitions and loop devices give the same bytes many names. So the image, and all that the kernel
 * uses, are each followed down to the file or disk that holds them, and compared there.
 */
import fs from 'node:fs';
import {
  blockDevices,
  isWriteProtected,
  mountedDevices,
  nodeOf,
  placeOnDisk,
  sizeOf,
} from './locks/block-devices.js';
import { backingOf, identityOf, isOpenElsewhere, type Loop, loopAt, resembles } from './locks/loop.js';
import type { Window } from './window-device.js';

export interface KernelUser {
  /** Follows the image's name in a message. */
  readonly description: string;
  readonly mayWrite: boolean;
}

/** Some bytes of a file or a block device. */
interface Span {
  readonly identity: string;
  readonly start: number;
  readonly end: number;
}

/** The mounts and loop devices that share a byte with `window`, or else with the open image of `size` bytes. */
export function kernelUsers(descriptor: number, size: number, window?: Window): KernelUser[] {
  const status = fs.fstatSync(descriptor, { bigint: true });
  const loops = blockDevices().flatMap((device) => loopAt(device) ?? []);
  // Asking about a stranger's file can hang with its server, so it is not done without need.
  if (status.isFile() && (loops.length === 0 || isOpenElsewhere(descriptor) === false)) return [];

  const identity = identityOf(status);
  const behind = (loop: Loop): string =>
    backingOf(loop) ?? (resembles(loop, descriptor, size) ? identity : `path ${loop.path}`);
  const backings = new Map(loops.map((loop) => [loop.device, { ...loop, identity: behind(loop) }]));
  const start = window?.start ?? 0;
  const ours = layersOf({ identity, start, end: start + (window?.size ?? Infinity) }, backings);
  const overlaps = (device: string): boolean =>
    layersOf({ identity: device, start: 0, end: Infinity }, backings).some((theirs) =>
      ours.some(
        (span) => span.identity === theirs.identity && span.start < theirs.end && theirs.start < span.end,
      ),
    );

  const users: KernelUser[] = [];
  for (const [device, mayWrite] of status.isFile() ? [] : mountedDevices()) {
    if (overlaps(device))
      users.push({ description: `is mounted by the kernel as ${nodeOf(device)}`, mayWrite });
  }
  for (const { device } of loops) {
    if (ours.some((span) => span.identity === device) || !overlaps(device)) continue;
    users.push({ description: `is in use by ${nodeOf(device)}`, mayWrite: !isWriteProtected(device) });
  }
  return users;
}

/** A span, and the same bytes in each thing beneath it. */
function layersOf(top: Span, backings: ReadonlyMap<string, Loop & { identity: string }>): Span[] {
  const layers = [top];
  for (const { identity, start, end } of layers) {
    const partition = placeOnDisk(identity);
    const below = partition
      ? { identity: partition.disk, offset: partition.start, limit: sizeOf(identity) }
      : backings.get(identity);
    // A path from another namespace can make a device seem to lie beneath itself.
    if (!below || layers.some((layer) => layer.identity === below.identity)) break;
    const { offset, limit } = below;
    layers.push({ identity: below.identity, start: offset + start, end: offset + Math.min(end, limit) });
  }
  return layers;
}
