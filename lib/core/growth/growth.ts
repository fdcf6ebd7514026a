/**
 * Makes an open volume larger. New groups are prepared beyond the old end, where a crash cannot harm
 * anything, and one switch of the geometry then takes them in. No block and no inode moves.
 */
import { DeviceError, UnsupportedError } from '../../errors.js';
import { POINTER_LIMIT } from '../../layout/inodes/indirect.js';
import { mostBlocks, resizedSuperblock } from '../../layout/resized-superblock.js';
import type { Superblock } from '../../layout/superblock.js';
import { type Resizable, switchGeometry } from './geometry-switch.js';
import { GroupDraft } from './group-draft.js';
import { finishSteps, type Steps } from '../steps.js';

const STEP_BYTES = 16 * 2 ** 20;
/** A large volume grows by this share, so that the steps stay few. */
const STEP_SHARE = 1 / 8;

/** Stopped or failing, it leaves the device at its old size. */
export function* prepareGrowth(volume: Resizable, next: Superblock): Steps<GroupDraft> {
  const { device, geometry, blockSize } = volume;
  const oldSize = device.size;
  const size = next.blockCount * blockSize;
  const draft = new GroupDraft(volume, next);
  let prepared = false;
  try {
    if (size > oldSize) device.resize?.(size);
    const start = geometry.groupStart(geometry.groupCount) * blockSize;
    const zeroed = start >= Math.min(size, oldSize) || device.discard(start, size - start);
    for (let group = geometry.groupCount; group < draft.geometry.groupCount; group++) {
      draft.addGroup(group, zeroed);
      yield { done: group - geometry.groupCount, total: draft.geometry.groupCount - geometry.groupCount };
    }
    prepared = true;
    return draft;
  } finally {
    if (!prepared && device.size > oldSize) device.resize?.(oldSize);
  }
}

/** Takes one step within `options.grow`, between transactions. Returns whether it could. */
export function growOnDemand(volume: Resizable, lacking: 'blocks' | 'inodes'): boolean {
  const { options, device, geometry, superblock, blockSize } = volume;
  if (options.grow === undefined) return false;
  const mostBytes = Math.min(options.grow, device.resize ? Infinity : device.size);
  // Files without extents could not reach the blocks past POINTER_LIMIT, and would ask for ever more.
  const reach = superblock.has('extent') ? Infinity : POINTER_LIMIT;
  const most = Math.min(Math.floor(mostBytes / blockSize), mostBlocks(superblock), reach);
  const step = STEP_BYTES / blockSize;
  let wanted = Math.max(step, geometry.blockCount * STEP_SHARE) + geometry.blockCount;
  if (lacking === 'inodes') wanted = Math.max(wanted, geometry.groupStart(geometry.groupCount) + step);

  if (most <= geometry.blockCount) return false;
  // A size that ends within a new group's tables is not to be had; the next one is.
  for (wanted = Math.ceil(wanted); ; wanted += step) {
    const next = resizedSuperblock(superblock, Math.min(wanted, most));
    if (next && (next.blockCount === wanted || wanted >= most)) return growTo(volume, next, lacking);
    if (wanted >= most) return false;
  }
}

function growTo(volume: Resizable, next: Superblock, lacking: 'blocks' | 'inodes'): boolean {
  const count = lacking === 'blocks' ? 'blockCount' : 'inodeCount';
  if (next[count] <= volume.geometry[count]) return false;
  volume.writeBack();
  let draft;
  try {
    draft = finishSteps(prepareGrowth(volume, next));
  } catch (error) {
    // The volume itself is untouched, so it stays writable and is merely full.
    if (!(error instanceof DeviceError || error instanceof UnsupportedError)) throw error;
    volume.options.warn?.(error.message);
    return false;
  }
  switchGeometry(volume, next, draft);
  return true;
}
