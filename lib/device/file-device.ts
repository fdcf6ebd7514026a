/** An image file or block device, locked while it is open. Writes never change its size. */
import fs from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { DeviceError, ERRNO, type ErrorCode, hasCode, InodefsError } from '../errors.js';
import { BackgroundFlush } from './background-flush.js';
import { deviceNumbered, isWriteProtected } from './locks/block-devices.js';
import { assertWithin, type Device, totalLength } from './device.js';
import { DropBehind } from './drop-behind.js';
import { kernelUsers } from './kernel-users.js';
import type { Claims } from './locks/claims.js';
import { lockImage } from './locks/lock.js';
import { isWrittenByQemu } from './range-lock.js';
import { systemCall } from '../host/system-calls.js';
import { type Window, WindowDevice } from './window-device.js';

const SECTOR = 512;
const LARGEST_READ = 2 ** 30;
const PUNCH_HOLE_KEEP_SIZE = 3;
const SEEK_DATA = 3;
const DONT_NEED = 4;
/** udev locks a block device for a moment after every writer, to look at its contents. */
const UDEV_PATIENCE = 500;

export interface FileDeviceOptions {
  readonly readOnly?: boolean;
  readonly create?: boolean;
  /** Keeps huge streams out of the host's page cache. */
  readonly dropBehind?: boolean;
  /** Tells a reader that the image has a writer whom no lock could keep out. */
  readonly warn?: (message: string) => void;
  /** Looks at the image, and may choose a part of it. Then only that part is locked and opened. */
  readonly select?: (whole: Device) => Window | undefined;
}

export function openFileDevice(path: string, options: FileDeviceOptions = {}): Device {
  const { readOnly = false, create = false, warn } = options;
  const { O_RDONLY, O_RDWR, O_CREAT, O_EXCL } = fs.constants;
  let descriptor: number | undefined;
  let claims: Claims | undefined;
  try {
    const status = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
    const isBlock = status?.isBlockDevice() ?? false;
    if (status && !isBlock && !status.isFile()) {
      const hint = status.isDirectory()
        ? 'it is a directory, where the image was expected'
        : 'it cannot be an image';
      throw new InodefsError('EINVAL', `${path} is neither a file nor a block device: ${hint}`);
    }
    // Linux may let such a device be opened for writing, and fail only the writes.
    if (isBlock && !readOnly && isWriteProtected(deviceNumbered(status!.rdev))) {
      throw new InodefsError('EROFS', `cannot open ${path} for writing: it is write-protected`);
    }
    // On a block device O_EXCL fails while the kernel has it mounted, and keeps the kernel off it.
    const claim = isBlock ? O_EXCL : create ? O_CREAT : 0;
    descriptor = fs.openSync(path, readOnly ? O_RDONLY : O_RDWR | claim);
    const whole = new (isBlock ? FileDevice : ResizableFileDevice)(path, descriptor, readOnly);
    const window = options.select?.(whole);
    claims = whole.claims = lockImage(descriptor, path, {
      readOnly,
      window,
      patience: isBlock ? UDEV_PATIENCE : 0,
    });
    if (options.dropBehind) whole.dropBehind();
    whole.measure(); // The last writer may have resized it before we had the lock.
    if (!readOnly) assertUnusedByKernel(descriptor, whole, window);
    else if (warn) warnOfWriter(descriptor, whole, window, warn);
    return window ? new WindowDevice(whole, window) : whole;
  } catch (error) {
    claims?.release();
    if (descriptor !== undefined) fs.closeSync(descriptor);
    if (hasCode(error, 'EBUSY') && !(error instanceof InodefsError)) {
      throw new InodefsError('EBUSY', `${path} is mounted or in use; unmount or close it first`);
    }
    throw hostFailure(`cannot open ${path}${readOnly || create ? '' : ' for writing'}`, error);
  }
}

function assertUnusedByKernel(descriptor: number, { name, size }: Device, window: Window | undefined): void {
  const user = kernelUsers(descriptor, size, window).at(0);
  if (user) throw new InodefsError('EBUSY', `${name} ${user.description}; unmount or detach it first`);
}

function warnOfWriter(
  descriptor: number,
  { name, size }: Device,
  window: Window | undefined,
  warn: (message: string) => void,
): void {
  const use = isWrittenByQemu(descriptor)
    ? 'is open for writing in QEMU'
    : kernelUsers(descriptor, size, window).find(({ mayWrite }) => mayWrite)?.description;
  if (use) warn(`${name} ${use} and may be written meanwhile; what is read can be stale or look damaged`);
}

/** For a regular file that is no image yet, and so needs no lock. The device owns the descriptor. */
export function deviceOnDescriptor(name: string, descriptor: number): Device {
  return new ResizableFileDevice(name, descriptor, false);
}

/** A failed system call as one of our errors. Any other error stays as it is. */
export function hostFailure(attempt: string, error: unknown): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const { code = '' } = error as NodeJS.ErrnoException;
  const known = code in ERRNO ? (code as ErrorCode) : 'EIO';
  return new InodefsError(known, `${attempt}: ${reasonOf(error)}`, { cause: error });
}

/** The host's words for an error, without the call and the path that Node adds. */
function reasonOf(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}

class FileDevice implements Device {
  size = 0;
  claims: Claims | undefined;
  private streams: Record<'read' | 'write', DropBehind> | undefined = undefined;
  private background: BackgroundFlush | undefined;

  constructor(
    readonly name: string,
    /** -1 once closed, so that a late call cannot reach the next file to get the number. */
    protected descriptor: number,
    readonly readOnly: boolean,
  ) {
    this.measure();
  }

  get host(): Device['host'] {
    return { descriptor: this.descriptor, start: 0 };
  }

  /** stat gives a block device no size, so this bisects for the last sector that can be read. */
  measure(): void {
    const byte = Buffer.alloc(1);
    this.size = 0;
    for (let step = 2 ** 52; step >= SECTOR; step /= 2) {
      if (fs.readSync(this.descriptor, byte, 0, 1, this.size + step - 1) === 1) this.size += step;
    }
  }

  dropBehind(): void {
    const drop = (position: number, length: number) =>
      systemCall('fadvise')?.(this.descriptor, position, length, DONT_NEED);
    this.streams = { read: new DropBehind(drop), write: new DropBehind(drop) };
  }

  read(target: Uint8Array, position: number): void {
    assertWithin(this, position, target.length);
    try {
      for (let done = 0; done < target.length;) {
        const wanted = Math.min(target.length - done, LARGEST_READ);
        const count = fs.readSync(this.descriptor, target, done, wanted, position + done);
        if (count === 0) throw new Error(`it ends before byte ${position + done}`);
        done += count;
      }
    } catch (error) {
      throw this.failure('read', error);
    }
    this.streams?.read.note(position, target.length);
  }

  write(parts: readonly Uint8Array[], position: number): void {
    const length = totalLength(parts);
    assertWithin(this, position, length);
    try {
      this.claims?.renew();
      let done =
        parts.length === 1
          ? fs.writeSync(this.descriptor, parts[0], 0, length, position)
          : fs.writevSync(this.descriptor, parts, position);
      // A short write hides its cause, usually a full host; trying the rest brings it out.
      while (done < length) {
        done += fs.writevSync(this.descriptor, [Buffer.concat(parts).subarray(done)], position + done);
      }
    } catch (error) {
      throw this.failure('write', error);
    }
    this.streams?.write.note(position, length);
  }

  flush(): void {
    this.attempt('flush', () => fs.fdatasyncSync(this.descriptor));
  }

  startFlush(): void {
    (this.background ??= new BackgroundFlush(this.descriptor)).request();
  }

  discard(position: number, length: number): boolean {
    assertWithin(this, position, length);
    return systemCall('fallocate')?.(this.descriptor, PUNCH_HOLE_KEEP_SIZE, position, length) === 0;
  }

  close(): void {
    const { descriptor } = this;
    if (descriptor < 0) return;
    this.descriptor = -1;
    this.background?.stop();
    this.claims?.release();
    this.attempt('close', () => fs.closeSync(descriptor));
  }

  protected attempt(verb: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      throw this.failure(verb, error);
    }
  }

  private failure(verb: string, cause: unknown): DeviceError {
    return new DeviceError(`cannot ${verb} ${this.name}: ${reasonOf(cause)}`, { cause });
  }
}

class ResizableFileDevice extends FileDevice {
  override measure(): void {
    this.size = fs.fstatSync(this.descriptor).size;
  }

  skipHole(position: number): number {
    const result = systemCall('lseek')?.(this.descriptor, position, SEEK_DATA);
    if (result === undefined) return fs.fstatSync(this.descriptor).blocks === 0 ? this.size : position;
    return result === -ERRNO.ENXIO ? this.size : Math.max(position, result);
  }

  resize(size: number): void {
    this.attempt('resize', () => {
      this.claims?.renew();
      fs.ftruncateSync(this.descriptor, size);
    });
    this.size = size;
  }
}
