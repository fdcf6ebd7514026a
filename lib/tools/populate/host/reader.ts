/** Reads the data of a host's file. A helper thread loads this too, so it imports little. */
import fs from 'node:fs';
import { InodefsError } from '../../../errors.js';
import { clear, type Reader } from '../../../tree.js';

const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = fs.constants;
/** The file may have become a symlink or a FIFO since it was listed. */
export const READ_FLAGS = O_RDONLY | O_NOFOLLOW | O_NONBLOCK;

/** From one character a byte. Node takes a string faster than bytes, and for ASCII they are the same. */
export const hostPath = (path: string): string | Buffer =>
  /[\x80-\xff]/.test(path) ? Buffer.from(path, 'latin1') : path;

export class HostReader implements Reader {
  readonly descriptor: number;

  constructor(
    private readonly path: string,
    private readonly size: number,
  ) {
    this.descriptor = fs.openSync(hostPath(path), READ_FLAGS);
  }

  read(target: Buffer, position: number): void {
    const expected = Math.max(0, Math.min(target.length, this.size - position));
    let done = 0;
    for (let count = 1; done < expected && count > 0; done += count) {
      count = fs.readSync(this.descriptor, target, done, target.length - done, position + done);
    }
    if (done !== expected) {
      throw new InodefsError('EIO', `${String(hostPath(this.path))} changed its size during the build`);
    }
    clear(target, done);
  }

  close(): void {
    fs.closeSync(this.descriptor);
  }
}
