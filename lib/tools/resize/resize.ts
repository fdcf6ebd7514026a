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
import type { Superblock } from '../../layout/superblock.js';
import { assertFitToChange, surveyVolume } from '../relocation/survey.js';
import { formatSize, parseSize } from '../../size.js';
import { drawbacksOfGrowth } from './drawbacks.js';
import { removeTemporaryJournal } from './journals.js';
import { ShrinkPlanner } from './shrink-plan.js';
import { shrink } from './shrink.js';

/** A size to tell the user, in a form that the command takes back exactly. */
const exactly = (bytes: number): string => `${bytes / 1024}K (${formatSize(bytes)})`;

/** So many bytes, so many `more` than the volume has, as few as will do, or all that there is room for. */
export type Target = number | { readonly more: number } | 'minimum' | 'fill';

export const parseTarget = (text: string): Target =>
  text.startsWith('+') ? { more: parseSize(text.slice(1)) } : parseSize(text);

export const sizeOf = ({ geometry, blockSize }: Volume): number => geometry.blockCount * blockSize;

export function sizeFor(volume: Volume, target: Target, room: number): number | 'minimum' {
  if (target === 'fill') return Math.max(room, sizeOf(volume));
  return typeof target === 'object' ? sizeOf(volume) + target.more : target;
}

/** Whether what holds the volume ends where the volume does. Asking for more makes nothing smaller. */
export const cutsToSize = (target: Target): boolean => typeof target === 'number' || target === 'minimum';

/** The volume ends a little short of the target where the last group would be too small. */
export function* resize(volume: Volume, target: Target): Steps {
  const { device, blockSize } = volume;
  const size = sizeFor(volume, target, device.size);
  assertFitToChange(volume);
  removeTemporaryJournal(volume);
  volume.writeBack();
  const wanted = size === 'minimum' ? 0 : Math.floor(size / blockSize);
  const { blockCount } = volume.geometry;
  if (wanted < blockCount) yield* shrinkTo(volume, size === 'minimum' ? size : wanted);
  else yield* growTo(volume, wanted);

  // This also completes a run that a crash ended just after the switch.
  if (volume.geometry.blockCount === blockCount) refreshBackups(volume);
  const fileSize = size === 'minimum' ? sizeOf(volume) : size;
  if (fileSize > device.size || (fileSize < device.size && cutsToSize(target))) device.resize?.(fileSize);
  device.flush();
}

function* growTo(volume: Volume, blockCount: number): Steps {
  const { device, blockSize } = volume;
  if (!device.resize && blockCount * blockSize > device.size) {
    const most = exactly(device.size - (device.size % blockSize));
    throw new InodefsError(
      'ENOSPC',
      `${device.name} holds only ${most}; enlarge the partition or device first, as --disk does for a last partition`,
    );
  }
  const next = grownSuperblock(volume, blockCount);
  if (!next) return;
  const warnings = drawbacksOfGrowth(volume.superblock, next, blockSize);
  switchGeometry(volume, next, yield* prepareGrowth(volume, next));
  for (const warning of warnings) volume.options.warn?.(`${device.name} ${warning}`);
}

/** Throws if the volume cannot have so many blocks. Undefined if it would gain none. */
export function grownSuperblock(volume: Volume, blockCount: number): Superblock | undefined {
  const { device, blockSize, superblock, geometry } = volume;
  if (blockCount > mostBlocks(superblock)) {
    const limit = superblock.has('64bit') ? 'inode numbers' : 'block and inode numbers';
    const most = exactly(mostBlocks(superblock) * blockSize);
    throw new InodefsError('EFBIG', `${device.name} has 32-bit ${limit}, so it cannot grow past ${most}`);
  }
  const next = resizedSuperblock(superblock, blockCount);
  if (!next) {
    if (blockCount === geometry.blockCount) return undefined;
    throw new InodefsError('ENOTSUP', `${device.name} cannot grow: a group is too small for its tables`);
  }
  return next.blockCount > geometry.blockCount ? next : undefined;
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
