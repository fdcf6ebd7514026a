/**
 * A disk at an NBD address. The protocol has no locks, so a file in the user's private directory
 * stands in for the disk. Keeping other users and machines off it is the server's job.
 */
import fs from 'node:fs';
import path from 'node:path';
import type { Device } from '../../device/device.js';
import { lockImage } from '../../device/locks/lock.js';
import { Connection, type Export } from '../../device/nbd/connection.js';
import { NbdDevice } from '../../device/nbd/nbd-device.js';
import { InodefsError } from '../../errors.js';
import { readMountTable } from '../../host/mount-table.js';
import { makePrivateDirectory, runtimeDirectories } from '../../host/private-directory.js';
import { crc32c } from '../../layout/checksum.js';
import { realName } from '../address.js';

const GREETING_SECONDS = 10;

export function openNetworkDisk(name: string, readOnly: boolean, warn?: (message: string) => void): Device {
  const address = realName(name);
  const connection = new Connection();
  let lock: number | undefined;
  try {
    assertNotMounted(name, address, readOnly);
    lock = openLockFile(address);
    lockImage(lock, name, { readOnly, patience: 0 });
    const disk = greet(connection, name, address);
    if (disk.readOnly && !readOnly) {
      throw new InodefsError('EROFS', `cannot open ${name} for writing: its server exports it read-only`);
    }
    if (!readOnly && !disk.canFlush) warn?.(`the server of ${name} cannot flush, so its crash can do damage`);
    return new NbdDevice(name, connection, { ...disk, readOnly }, () => fs.closeSync(lock!));
  } catch (error) {
    connection.close();
    if (lock !== undefined) fs.closeSync(lock);
    throw error;
  }
}

/** The lock would refuse it too, but only after waiting for the driver as for one that is departing. */
function assertNotMounted(name: string, address: string, readOnly: boolean): void {
  const mount = readMountTable().find(
    (entry) => entry.isOurs && entry.source === address && !(readOnly && entry.readOnly),
  );
  if (mount) throw new InodefsError('EBUSY', `${name} is in use; it is mounted on ${mount.directory}`);
}

function openLockFile(address: string): number {
  const directory = makePrivateDirectory(runtimeDirectories(process.geteuid!()));
  const digest = crc32c(0, Buffer.from(address)).toString(16);
  return fs.openSync(path.join(directory, `nbd-${digest}.lock`), 'a+', 0o600);
}

function greet(connection: Connection, name: string, address: string): Export {
  let disk;
  try {
    connection.connect(address);
    disk = connection.negotiate(GREETING_SECONDS * 1000);
  } catch (error) {
    throw new InodefsError('ENXIO', `cannot reach ${name}: ${(error as Error).message}`);
  }
  if (disk) return disk;
  const cause = 'it may be down, or busy with another client';
  throw new InodefsError('EBUSY', `the server of ${name} gave no answer in ${GREETING_SECONDS} s; ${cause}`);
}
