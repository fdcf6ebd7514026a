/**
 * Gives a volume, and the file that holds it, another size. Whatever is refused is refused before the
 * first write. The file is extended first and truncated last, so it always holds the whole volume.
 */
import { refreshBackups } from '../../core/growth/backups.js';
import { switchGeometry } from '../../core/growth/geometry-switch.js';
import { prepareGrowth } from '../../core/growth/growth.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError } from '../../errors.js';
import { mostBlocks, resizedSuperblock } from '../../layout/resized-superblock.js';
import { assertFitToChange, surveyVolume } from '../relocation/survey.js';
import { formatSize } from '../../size.js';
import { drawbacksOfGrowth } from './drawbacks.js';
import { removeTemporaryJournal } from './journals.js';
import { ShrinkPlanner } from './shrink-plan.js';
import { shrink } from './shrink.js';

/** A size to tell the user, in a form that the command takes back exactly. */
const exactly = (bytes: number): string => `${bytes / 1024}K (${formatSize(bytes)})`;

/** `size` is in bytes. The volume ends a little short of it where the last group would be too small. */
export function* resize(volume: Volume, size: number | 'minimum'): Steps {
  const { device, blockSize } = volume;
  assertFitToChange(volume);
  removeTemporaryJournal(volume);
  volume.writeBack();
  const wanted = size === 'minimum' ? 0 : Math.floor(size / blockSize);
  const { blockCount } = volume.geometry;
  if (wanted < blockCount) yield* shrinkTo(volume, size === 'minimum' ? size : wanted);
  else yield* growTo(volume, wanted);

  // This also completes a run that a crash ended just after the switch.
  if (volume.geometry.blockCount === blockCount) refreshBackups(volume);
  const fileSize = size === 'minimum' ? volume.geometry.blockCount * blockSize : size;
  if (fileSize !== device.size) device.resize?.(fileSize);
  device.flush();
}

function* growTo(volume: Volume, blockCount: number): Steps {
  const { device, blockSize, superblock, geometry } = volume;
  if (!device.resize && blockCount * blockSize > device.size) {
    const most = exactly(device.size - (device.size % blockSize));
    throw new InodefsError(
      'ENOSPC',
      `${device.name} holds only ${most}; enlarge the partition or device first`,
    );
  }
  if (blockCount > mostBlocks(superblock)) {
    const limit = superblock.has('64bit') ? 'inode numbers' : 'block and inode numbers';
    const most = exactly(mostBlocks(superblock) * blockSize);
    throw new InodefsError('EFBIG', `${device.name} has 32-bit ${limit}, so it cannot grow past ${most}`);
  }
  const next = resizedSuperblock(superblock, blockCount);
  if (!next) {
    if (blockCount === geometry.blockCount) return;
    throw new InodefsError('ENOTSUP', `${device.name} cannot grow: a group is too small for its tables`);
  }
  if (next.blockCount <= geometry.blockCount) return;
  const warnings = drawbacksOfGrowth(superblock, next, blockSize);
  switchGeometry(volume, next, yield* prepareGrowth(volume, next));
  for (const warning of warnings) volume.options.warn?.(`${device.name} ${warning}`);
}

function* shrinkTo(volume: Volume, wanted: number | 'minimum'): Steps {
  const { device, blockSize, superblock, geometry } = volume;
  let survey = yield* surveyVolume(volume);
  const planner = new ShrinkPlanner(volume, survey);
  const blockCount =
    wanted === 'minimum' ? planner.smallest() : resizedSuperblock(superblock, wanted)?.blockCount;
  if (blockCount === geometry.blockCount) return;
  const stages = blockCount === undefined ? undefined : planner.plan(blockCount);
  if (!stages) {
    const least = exactly(planner.smallest(Number(wanted)) * blockSize);
    const asked = wanted === 0 ? 'less than a block' : formatSize(Number(wanted) * blockSize);
    throw new InodefsError(
      'ENOSPC',
      `${device.name} does not fit in ${asked}; the smallest size is ${least}`,
    );
  }
  for (const [index, stage] of stages.entries()) {
    if (index > 0) survey = yield* surveyVolume(volume);
    yield* shrink(volume, survey, stage);
  }
}
