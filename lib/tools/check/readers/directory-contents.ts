/** A directory's blocks, read a few at a time: damage to a mode can make a directory of a huge file. */
import type { FileMap } from './map.js';
import type { Subject } from '../subject.js';

const buffer = Buffer.allocUnsafeSlow(256 * 1024);

/** Holes are closed up, so the blocks are numbered from 0 without gaps. */
export class DirectoryContents {
  readonly length: number;

  constructor(
    private readonly subject: Subject,
    private readonly map: FileMap,
  ) {
    this.length = map.blockCount - map.nodes.length;
  }

  read(index: number): Buffer {
    let extent = 0;
    const { extents } = this.map;
    while (index >= extents[extent].length) index -= extents[extent++].length;
    return this.subject.draft.read(extents[extent].physical + index);
  }

  /** `data` lasts only until `visit` returns. */
  forEach(visit: (data: Buffer, index: number) => void): void {
    const { blockSize, draft } = this.subject;
    let index = 0;
    for (const { physical, length } of this.map.extents) {
      for (let done = 0; done < length; done += buffer.length / blockSize) {
        const run = draft.readInto(buffer.subarray(0, (length - done) * blockSize), physical + done);
        for (let at = 0; at < run.length; at += blockSize) visit(run.subarray(at, at + blockSize), index++);
      }
    }
  }
}
