/** Leaves files in as few extents as the volume's own structures allow: survey, plan, then sweep. */
import { resolvePath } from '../../core/paths/paths.js';
import { walk } from '../../core/paths/walk.js';
import { totalBlocks } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { hasCode, InodefsError } from '../../errors.js';
import { INODE_FLAG } from '../../layout/inodes/inode.js';
import { rebuildTree } from '../relocation/map-moves.js';
import { assertFitToChange, surveyVolume } from '../relocation/survey.js';
import { misplacedPieces, Planner, type Fragmentation } from './plan.js';
import { Sweep } from './sweep.js';

export interface DefragOptions {
  /** The files to improve; by default all. Others move only if these cannot be helped otherwise. */
  readonly inodes?: ReadonlySet<number>;
  /** Also packs all data toward the start. */
  readonly compact?: boolean;
  /** Only works out the result. */
  readonly dryRun?: boolean;
}

export interface DefragResult {
  readonly before: Fragmentation;
  readonly after: Fragmentation;
  /** How many blocks lie somewhere else than before. */
  readonly movedBlocks: number;
  readonly dryRun: boolean;
}

/** The file at `path`, or the directory with all below it. */
export function inodesAt(volume: Volume, path: Buffer): Set<number> {
  const top = resolvePath(volume, path);
  const inodes = new Set([top.number]);
  for (const { inode } of top.isDirectory ? walk(volume, top.number) : []) inodes.add(inode.number);
  return inodes;
}

export function* defragment(volume: Volume, options: DefragOptions = {}): Steps<DefragResult> {
  const { inodes, compact = false, dryRun = false } = options;
  if (!dryRun) assertFitToChange(volume);
  volume.writeBack();
  const hasExtents = (number: number): boolean => volume.inode(number).hasFlag(INODE_FLAG.extents);
  const planner = new Planner(yield* surveyVolume(volume), inodes, volume.geometry.blockCount, hasExtents);
  const plan = planner.plan(compact);
  const misplaced = misplacedPieces(plan);
  const movedBlocks = totalBlocks(misplaced);
  const result = { before: planner.measure(), after: planner.measure(plan), movedBlocks, dryRun };
  if (dryRun || movedBlocks === 0) return result;

  const trees = [...plan.keys()].map(({ tree }) => tree);
  const sweep = new Sweep(volume, misplaced, trees);
  const { lowestFirst } = volume.blocks;
  try {
    volume.blocks.lowestFirst = false;
    yield* sweep.run();
    volume.sync();
    volume.blocks.lowestFirst = compact;
    const untidy = new Set([...sweep.touched, ...(compact ? trees.flat().map(({ inode }) => inode) : [])]);
    for (const number of untidy) {
      if (hasExtents(number)) tidy(volume, number);
      yield { done: movedBlocks, total: movedBlocks };
    }
  } catch (error) {
    if (!hasCode(error, 'ENOSPC')) throw error;
    const advice = 'nothing is lost; delete something or resize it, then run this again';
    throw new InodefsError('ENOSPC', `${volume.device.name} has too few free blocks to go on: ${advice}`);
  } finally {
    volume.blocks.lowestFirst = lowestFirst;
  }
  volume.writeBack();
  return result;
}

/** A tree that has been changed piece by piece may be larger than it need be, which is not worth failing for. */
function tidy(volume: Volume, number: number): void {
  try {
    volume.transact(() => rebuildTree(volume, volume.inode(number)));
  } catch (error) {
    if (!hasCode(error, 'ENOSPC')) throw error;
  }
}
