/**
 * What fuse-native leaves out of libfuse 2.9, reached in this process's own memory. That release is the
 * last of its line, so its layout is fixed; it is still checked before anything is written.
 */
import fs from 'node:fs';

/** Where fuse-native's thread record points to libfuse's state. */
const STATE_POINTER = 368;
const FIELD = { hiddenCount: 100, entryTimeout: 160, useInodes: 212, passesLoneTimes: 284, pageSize: 296 };
const STATE_SIZE = 300;

export class NativeLibrary {
  private memory: number | undefined;
  private address = 0;

  /** Returns whether the state is where, and what, it should be. */
  adopt(threadRecord: Buffer, entrySeconds: number): boolean {
    try {
      this.memory = fs.openSync('/proc/self/mem', 'r+');
      this.address = Number(threadRecord.readBigUInt64LE(STATE_POINTER));
      const state = this.read(this.memory);
      const known =
        state.readDoubleLE(FIELD.entryTimeout) === entrySeconds &&
        state.readInt32LE(FIELD.useInodes) === 1 &&
        state.readInt32LE(FIELD.passesLoneTimes) === 0 &&
        state.readInt32LE(FIELD.pageSize) === 4096;
      // Without this switch, libfuse drops an atime or an mtime that is set alone.
      if (known)
        return fs.writeSync(this.memory, Int32Array.of(1), 0, 4, this.address + FIELD.passesLoneTimes) > 0;
    } catch {
      // There is no /proc, or it keeps us out.
    }
    this.memory = undefined;
    return false;
  }

  /** How many names libfuse has made up for files that were removed while open. */
  get hiddenCount(): number {
    return this.memory === undefined ? 0 : this.read(this.memory).readUInt32LE(FIELD.hiddenCount);
  }

  private read(memory: number): Buffer {
    const state = Buffer.alloc(STATE_SIZE);
    fs.readSync(memory, state, 0, STATE_SIZE, this.address);
    return state;
  }
}
