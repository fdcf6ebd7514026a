/** Files that vanish with the process, however it ends, unless they have been given their final name. */
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { Device } from '../../device/device.js';
import { deviceOnDescriptor, hostFailure } from '../../device/file-device.js';
import { systemCall } from '../../host/system-calls.js';
import { DeviceError, InodefsError } from '../../errors.js';

const O_TMPFILE = 0o20000000 | fs.constants.O_DIRECTORY;
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
const NO_ROOM = [os.constants.errno.ENOSPC, os.constants.errno.EDQUOT];
const OWN_DESCRIPTORS = '/proc/self/fd';

const unusedPath = (directory: string): string =>
  join(directory, `.inodefs-${randomBytes(6).toString('hex')}.partial`);

export function mayCreateIn(directory: string): boolean {
  try {
    fs.accessSync(directory, fs.constants.W_OK | fs.constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Beside the image where that is a file, because the directory for temporary files is often memory. */
export function scratchDevice(name: string, image: string | undefined): Device {
  const isFile = image !== undefined && (fs.statSync(image, { throwIfNoEntry: false })?.isFile() ?? true);
  const directory = isFile && mayCreateIn(dirname(image)) ? dirname(image) : os.tmpdir();
  const explaining = <T>(action: () => T): T => {
    try {
      return action();
    } catch (error) {
      const cause = error instanceof DeviceError ? error.cause : error;
      if (!NO_ROOM.includes(-((cause as NodeJS.ErrnoException | undefined)?.errno ?? 0)))
        throw hostFailure(`cannot create a temporary file in ${directory}`, error);
      const problem = `the temporary directory ${resolve(directory)} is full`;
      throw new DeviceError(`${problem}: no space is left there for a working copy of ${name}`, { cause });
    }
  };
  const path = unusedPath(directory);
  const descriptor = explaining(() => fs.openSync(path, 'wx+', 0o600));
  fs.unlinkSync(path);
  const device = deviceOnDescriptor(name, descriptor);
  const [write, flush] = [device.write.bind(device), device.flush.bind(device)];
  device.write = (parts, position) => explaining(() => write(parts, position));
  device.flush = () => explaining(flush);
  return device;
}

/** The next version of a file. Where the host has no files without a name, it has a hidden one. */
export class Replacement {
  readonly device: Device;
  private readonly descriptor: number;
  private readonly hiddenPath: string;
  private readonly isNamed: boolean;

  constructor(
    name: string,
    private readonly path: string,
    old: fs.Stats | undefined,
  ) {
    this.hiddenPath = unusedPath(dirname(path));
    const mode = old ? 0o600 : 0o666;
    const nameless = openNameless(dirname(path), mode);
    this.isNamed = nameless === undefined;
    try {
      this.descriptor = nameless ?? fs.openSync(this.hiddenPath, 'wx+', mode);
    } catch (error) {
      throw hostFailure(`cannot create ${name}`, error);
    }
    this.device = deviceOnDescriptor(name, this.descriptor);
  }

  /** The contents must have been flushed. */
  install(old: fs.Stats | undefined): void {
    const { descriptor, hiddenPath } = this;
    if (old) {
      fs.fchownSync(descriptor, old.uid, old.gid);
      fs.fchmodSync(descriptor, old.mode);
    }
    if (!this.isNamed) {
      const [from, to] = [`${OWN_DESCRIPTORS}/${descriptor}\0`, `${hiddenPath}\0`].map((path) =>
        Buffer.from(path),
      );
      const result = systemCall('linkAt')!(AT_FDCWD, from, AT_FDCWD, to, AT_SYMLINK_FOLLOW);
      if (result < 0) throw new InodefsError('EIO', `cannot create ${this.device.name} (error ${-result})`);
    }
    fs.renameSync(hiddenPath, this.path);
  }

  /** Whatever has not been installed is gone after this. */
  close(): void {
    fs.rmSync(this.hiddenPath, { force: true });
    this.device.close();
  }
}

function openNameless(directory: string, mode: number): number | undefined {
  if (!systemCall('linkAt') || !fs.existsSync(OWN_DESCRIPTORS)) return undefined;
  try {
    return fs.openSync(directory, O_TMPFILE | fs.constants.O_RDWR, mode);
  } catch {
    return undefined;
  }
}
