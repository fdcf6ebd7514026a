/**
 * Mounting an image, from the owner's side. The driver is a process of its own, so the owner may
 * make synchronous calls into the mount, and may crash without harm to the image.
 */
import fs from 'node:fs';
import { hasCode, InodefsError } from '../errors.js';
import { realName } from '../image/address.js';
import { descriptorNamed, pathOfDescriptor } from './descriptors.js';
import { launchDriver, type LaunchedDriver } from './driver/launch.js';
import type { DriverOrders, DriverReport } from './driver/driver-process.js';
import { clearDeadMount, prepareMountPoint } from './mount-point.js';
import { fromFailure, type MountRequest, type Warn } from './request.js';
import { assertMayMount } from './requirements.js';

export interface Mount {
  /** The driver's process. SIGTERM makes it unmount, flush and exit. */
  readonly pid: number;
  /** Ends the mount, even a busy one, and waits for `closed`. */
  unmount(): Promise<void>;
  /** Resolves once the image is flushed, clean and free, whoever unmounted it. */
  readonly closed: Promise<void>;
}

/** The checks that come before the image is opened. A driver takes only their real paths and descriptors. */
export async function prepareRequest(request: MountRequest, warn: Warn): Promise<MountRequest> {
  const directory = await prepareMountPoint(request.directory, warn);
  assertMayMount(request.options, directory);
  const descriptor = descriptorNamed(request.image);
  try {
    if (descriptor !== undefined) {
      fs.accessSync(pathOfDescriptor(descriptor));
      return { ...request, directory, image: pathOfDescriptor(descriptor) };
    }
    return { ...request, directory, image: realName(request.image) };
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
    throw new InodefsError('ENOENT', `image ${request.image} does not exist`);
  }
}

/** Resolves when the directory is usable. Unless the driver is independent, the mount ends with this process. */
export async function mountImage(
  given: MountRequest,
  warn: Warn,
  launch = (descriptors: number[]): LaunchedDriver => launchDriver(undefined, descriptors),
): Promise<Mount> {
  const request = await prepareRequest(given, warn);
  const descriptors = [request.image, request.directory].flatMap((path) => descriptorNamed(path) ?? []);
  const { child, independent, ended } = launch(descriptors);
  if (child.pid === undefined)
    throw new InodefsError('EIO', `cannot start the driver: ${String(await ended)}`);
  // With a callback, a driver that has already left is not an error here: `ended` tells of it.
  const send = (message: DriverOrders | 'unmount') => child.send(message, () => undefined);
  child.ref();
  child.channel?.ref();
  send({ request, independent });

  let failure: Error | undefined;
  const usable = new Promise<void>((resolve) => {
    child.on('message', (report: DriverReport) => {
      if (report.kind === 'usable') resolve();
      else if (report.kind === 'warning') warn(report.message);
      else failure = fromFailure(report);
    });
  });
  const closed = ended.then(async (ending) => {
    if (failure) throw failure;
    if (ending === 0) return;
    await clearDeadMount(request.directory);
    throw new InodefsError('EIO', `the driver of ${request.image} died (${String(ending)})`);
  });
  await Promise.race([usable, closed]);
  if (independent) {
    if (child.connected) child.disconnect();
    child.unref();
  }
  return {
    pid: child.pid,
    closed,
    unmount() {
      send('unmount');
      return closed;
    },
  };
}
