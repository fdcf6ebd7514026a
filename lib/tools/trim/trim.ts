/** Gives a volume's free blocks back to the host. No block that holds anything is touched. */
import { endOf, mergeRuns, totalBlocks } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError, UnsupportedError } from '../../errors.js';
import { assertFitToChange, surveyVolume } from '../relocation/survey.js';

/** In bytes. Free runs below `shortest` are left alone. */
export interface TrimRange {
  readonly start: number;
  readonly length: number;
  readonly shortest: number;
}

const WHOLE: TrimRange = { start: 0, length: Infinity, shortest: 0 };

/** Returns how many bytes are free. The host may have had some of them already. */
export function* trim(volume: Volume, range = WHOLE): Steps<number> {
  const { device, blockSize } = volume;
  assertFitToChange(volume);
  volume.writeBack();
  const first = Math.ceil(range.start / blockSize);
  const end = Math.floor((range.start + range.length) / blockSize);
  if (first >= volume.geometry.blockCount || range.length < blockSize) {
    throw new InodefsError('EINVAL', `the range to trim holds no block of ${device.name}`);
  }
  const runs = mergeRuns((yield* surveyVolume(volume)).free)
    .map((run) => ({
      start: Math.max(run.start, first),
      length: Math.min(endOf(run), end) - Math.max(run.start, first),
    }))
    .filter(({ length }) => length > 0 && length * blockSize >= range.shortest);
  const total = totalBlocks(runs);
  let done = 0;
  for (const { start, length } of runs) {
    if (!device.discard(start * blockSize, length * blockSize)) {
      throw new UnsupportedError(`cannot trim ${device.name}: its host cannot punch holes in it`);
    }
    yield { done: (done += length), total };
  }
  device.flush();
  return total * blockSize;
}
