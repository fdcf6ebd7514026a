/** An image file or block device, locked while it is open. Writes never change its size. */
import fs from 'node:fs';
import { DeviceError, ERRNO, InodefsError, type ErrorCode } from '../errors.js';
import type { Device } from './device.js';
import { lockImage } from './lock.js';
import { systemCall } from './system-calls.js';

const SECTOR = 512;
const PUNCH_HOLE_KEEP_SIZE = 3;

export function openFileDevice(path: string, { readOnly = false, create = false } = {}): Device {
  const { O_RDONLY, O_RDWR, O_CREAT, O_EXCL } = fs.constants;
  let descriptor: number | undefined;
  try {
    const status = fs.statSync(path, { throwIfNoEntry: false });
    const isBlock = status?.isBlockDevice() ?? false;
    if (status && !isBlock && !status.isFile()) {
      throw new InodefsError('EINVAL', `${path} is neither a file nor a block device`);
    }
    // On a block device O_EXCL fails while the kernel has it mounted.
    const claim = isBlock ? O_EXCL : create ? O_CREAT : 0;
    descriptor = fs.openSync(path, (readOnly ? O_RDONLY : O_RDWR) | claim);
    lockImage(descriptor, path, readOnly);
    return isBlock
      ? new FileDevice(path, descriptor, probeSize(descriptor), readOnly)
      : new ResizableFileDevice(path, descriptor, fs.fstatSync(descriptor).size, readOnly);
  } catch (error) {
    if (descriptor !== undefined) fs.closeSync(descriptor);
    if (error instanceof InodefsError) throw error;
    const { code = '', message } = error as NodeJS.ErrnoException;
    const known = code in ERRNO ? (code as ErrorCode) : 'EIO';
    throw new InodefsError(known, `cannot open ${path}: ${message}`, { cause: error });
  }
}

/** stat gives a block device no size, so bisect for the last sector that can be read. */
function probeSize(descriptor: number): number {
  const byte = Buffer.alloc(1);
  let size = 0;
  for (let step = 2 ** 52; step >= SECTOR; step /= 2) {
    if (fs.readSync(descriptor, byte, 0, 1, size + step - 1) === 1) size += step;
  }
  return size;
}

class FileDevice implements Device {
  private readonly fallocate = systemCall('int fallocate64(int, int, int64_t, int64_t)');

  constructor(
    readonly name: string,
    protected readonly descriptor: number,
    public size: number,
    readonly readOnly: boolean,
  ) {}

  read(target: Uint8Array, position: number): void {
    this.attempt('read', () => {
      for (let done = 0; done < target.length;) {
        const count = fs.readSync(this.descriptor, target, done, target.length - done, position + done);
        if (count === 0) throw new Error(`it ends before byte ${position + done}`);
        done += count;
      }
    });
  }

  write(parts: readonly Uint8Array[], position: number): void {
    this.attempt('write', () => {
      const length = parts.reduce((sum, part) => sum + part.length, 0);
      if (position + length > this.size) throw new Error(`it ends at byte ${this.size}`);
      let done = fs.writevSync(this.descriptor, parts, position);
      while (done < length) {
        done += fs.writeSync(this.descriptor, Buffer.concat(parts), done, length - done, position + done);
      }
    });
  }

  flush(): void {
    this.attempt('flush', () => fs.fdatasyncSync(this.descriptor));
  }

  discard(position: number, length: number): boolean {
    return this.fallocate?.(this.descriptor, PUNCH_HOLE_KEEP_SIZE, position, length) === 0;
  }

  close(): void {
    this.attempt('close', () => fs.closeSync(this.descriptor));
  }

  protected attempt(verb: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      throw new DeviceError(`cannot ${verb} ${this.name}: ${(error as Error).message}`, { cause: error });
    }
  }
}

class ResizableFileDevice extends FileDevice {
  resize(size: number): void {
    this.attempt('resize', () => fs.ftruncateSync(this.descriptor, size));
    this.size = size;
  }
}
