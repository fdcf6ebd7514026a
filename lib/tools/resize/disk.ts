/**
 * Resizes a volume together with its partition and its disk. These grow before the volume and shrink after
 * it. Each step is worked out from the volume's size alone, so running it again completes what a cut has left.
 */
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { LastPartition } from '../../image/editing/last-partition.js';
import { assertFitToChange } from '../relocation/survey.js';
import { cutsToSize, grownSuperblock, resize, sizeFor, sizeOf, type Target } from './resize.js';

/** The volume was opened on what `openLastPartition` gives. The target is the volume's size; 'fill' fills the disk. */
export function* resizeDisk(volume: Volume, target: Target): Steps {
  assertFitToChange(volume);
  const { device, blockSize } = volume;
  if (!(device instanceof LastPartition)) return yield* resize(volume, target);
  const size = sizeFor(volume, target, device.room);
  const cut = cutsToSize(target);
  if (size === 'minimum' || size < sizeOf(volume)) {
    yield* resize(volume, size);
    device.refit(size === 'minimum' ? sizeOf(volume) : size, { cut });
  } else {
    grownSuperblock(volume, Math.floor(size / blockSize)); // Its refusals come before the first write.
    device.refit(cut ? size : Math.max(size, device.size), { cut });
    yield* resize(volume, size);
  }
}
