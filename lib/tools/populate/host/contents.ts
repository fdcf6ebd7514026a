/** The data of a host's file, taken to have no holes. It keeps no path of its own, to stay small. */
import { closing } from '../../../device/device.js';
import { type Contents, type Range, wholeRange, withRanges } from '../../../tree.js';
import { seekInFile } from '../../host-files.js';
import { HostReader } from './reader.js';

export class HostContents implements Contents {
  constructor(
    /** Ends in a slash. */
    readonly directory: string,
    readonly name: string,
    readonly size: number,
  ) {}

  get ranges(): readonly Range[] {
    return wholeRange(this.size);
  }

  /** Undefined if the host cannot tell where they are. */
  withHoles(): Contents | undefined {
    const { size } = this;
    const ranges: Range[] = [];
    return closing(this.open(), ({ descriptor }) => {
      for (let end: number | undefined = 0; end < size;) {
        const start = seekInFile(descriptor, end, size, 'data');
        if (start === size) break;
        end = start === undefined ? undefined : seekInFile(descriptor, start, size, 'hole');
        if (start === undefined || end === undefined || end <= start) return undefined;
        ranges.push({ start, length: end - start });
      }
      return withRanges(this, ranges);
    });
  }

  open(): HostReader {
    return new HostReader(this.directory + this.name, this.size);
  }
}
