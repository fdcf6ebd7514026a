/** Gives a volume's free blocks back to the host. No block that holds anything is touched. */
import { mergeRuns, totalBlocks } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { UnsupportedError } from '../../errors.js';
import { assertFitToChange, surveyVolume } from '../relocation/survey.js';

/** Returns how many bytes are free. The host may have had some of them already. */
export function* trim(volume: Volume): Steps<number> {
  const { device, blockSize } = volume;
  assertFitToChange(volume);
  volume.writeBack();
  const runs = mergeRuns((yield* surveyVolume(volume)).free);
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
