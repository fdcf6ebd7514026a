/**
 * From an image's name to the disk in it, which may be raw, inside a container, or on a server.
 * Whatever opens an image comes through here, so that no container is ever taken for its disk.
 */
import type { Device } from '../device/device.js';
import { type FileDeviceOptions, openFileDevice } from '../device/file-device.js';
import { awaitDepartingServer } from '../device/locks/departing-server.js';
import { serve } from '../device/nbd/qemu-nbd.js';
import { type Window, WindowDevice } from '../device/window-device.js';
import { InodefsError } from '../errors.js';
import { isAddress } from './address.js';
import type { Container } from './signatures.js';
import type { ImageLocation } from './survey.js';
import { AndroidSparseDevice } from './virtual/android-sparse.js';
import { assertStandsAlone, linkOf, readOnlyKind, recognise } from './virtual/containers.js';
import { openNetworkDisk } from './virtual/network-disk.js';

export type DiskOptions = FileDeviceOptions & Pick<ImageLocation, 'allowLinkedFiles'>;

/** The image is of a kind that is never written. */
export class ReadOnlyFormatError extends InodefsError {
  constructor(
    name: string,
    readonly kind: string,
  ) {
    super('EROFS', `cannot open ${name} for writing: it is ${kind}, which can only be read`);
  }
}

/** A container or an address is locked as a whole, whatever part is selected, and cannot be resized. */
export function openDisk(image: string, options: DiskOptions = {}): Device {
  const { readOnly = false, warn, select } = options;
  if (isAddress(image)) return selectFrom(openNetworkDisk(image, readOnly, warn), options);
  let container: Container | undefined;
  const file = openFileDevice(image, {
    ...options,
    select(whole) {
      const wrapping = recognise(whole, warn);
      ({ container } = wrapping);
      if (container) return void awaitDepartingServer(whole.host!.descriptor);
      return wrapping.fixedSize === undefined
        ? select?.(whole)
        : beforeFooter(whole, wrapping.fixedSize, options);
    },
  });
  if (!container) return file;
  return selectFrom(
    orClose(file, () => openContainer(file, container!, options)),
    options,
  );
}

function beforeFooter(file: Device, size: number, { select }: DiskOptions): Window {
  const disk = { name: file.name, start: 0, size };
  const part = select?.(new WindowDevice(file, disk)) ?? disk;
  return { ...part, size: Math.min(part.size, size - part.start) };
}

function openContainer(file: Device, container: Container, { allowLinkedFiles }: DiskOptions): Device {
  assertStandsAlone(file, container);
  const link = linkOf(file, container);
  if (link && !allowLinkedFiles) {
    throw new InodefsError(
      'EINVAL',
      `${file.name} names ${link}, and could name any file of yours; give --allow-linked-files if you trust it`,
    );
  }
  const kind = readOnlyKind(file, container);
  if (kind && !file.readOnly) throw new ReadOnlyFormatError(file.name, kind);
  if (container === 'android') return new AndroidSparseDevice(file);
  return serve(file, { driver: container, followsLinks: link !== undefined });
}

function selectFrom(disk: Device, { select }: DiskOptions): Device {
  const window = orClose(disk, () => select?.(disk));
  return window ? new WindowDevice(disk, window) : disk;
}

function orClose<T>(device: Device, work: () => T): T {
  try {
    return work();
  } catch (error) {
    device.close();
    throw error;
  }
}
