/** Works out, without writing, whether a volume fits a smaller size and what has to move for that. */
import { tablesOf } from '../../core/growth/group-draft.js';
import { endOf, mergeRuns, overlap, totalBlocks, type Run } from '../../core/space/runs.js';
import type { Volume } from '../../core/volume/volume.js';
import { resizedSuperblock } from '../../layout/resized-superblock.js';
import { LONGEST_PIECE, slice, type Piece } from '../relocation/pieces.js';
import { allPieces, type Survey } from '../relocation/survey.js';
import { TEMPORARY_JOURNAL_BLOCKS } from './journals.js';
import { lastPinnedInode } from './renumber.js';

/** The fewest extents that a node holds after a split, with the smallest blocks. */
const EXTENTS_PER_NODE = 32;
const SPARE_NODES = 8;

export type TableMove = ReturnType<typeof tablesOf>[number] & { readonly target: number };

export interface Stage {
  readonly blockCount: number;
  /** The tables of groups that stay, which lie in the part that goes. */
  readonly tables: readonly TableMove[];
}

/** What has to be emptied: the part that goes, and the tables' new places. */
export const rangesToEmpty = ({ blockCount, tables }: Stage): Run[] => [
  { start: blockCount, length: Number.MAX_SAFE_INTEGER - blockCount },
  ...tables.map(({ target, length }) => ({ start: target, length })),
];

export function piecesWithin(pieces: readonly Piece[], ranges: readonly Run[]): Piece[] {
  const found: Piece[] = [];
  for (const range of ranges) {
    for (const piece of pieces) {
      const { start, length } = overlap(piece, range);
      if (length > 0) found.push(slice(piece, start - piece.start, start - piece.start + length));
    }
  }
  return found;
}

export class ShrinkPlanner {
  private readonly pieces: Piece[];
  private readonly lastPinnedInode: number;

  constructor(
    private readonly volume: Volume,
    private readonly survey: Survey,
  ) {
    const { files, singles, journal } = survey;
    this.pieces = allPieces([...files, ...singles, ...(journal ? [journal] : [])]);
    this.lastPinnedInode = lastPinnedInode(volume, survey);
  }

  /** The smallest count of blocks, from `least` on, that has a plan. */
  smallest(least = 0): number {
    const { geometry, superblock } = this.volume;
    let fitting = geometry.blockCount;
    while (least < fitting) {
      const middle = Math.floor((least + fitting) / 2);
      const count = resizedSuperblock(superblock, middle)?.blockCount;
      if (count !== undefined && this.plan(count)) fitting = count;
      else least = middle + 1;
    }
    return fitting;
  }

  /**
   * One stage, or two: with flex_bg, the tables of the groups that go may fill much of the last one
   * that stays. Dropping whole groups first frees them, and then that group can be cut short.
   */
  plan(blockCount: number): Stage[] | undefined {
    const { geometry } = this.volume;
    const groupCount = geometry.groupOfBlock(blockCount - 1) + 1;
    if (blockCount < this.survey.pinnedEnd || !this.holdsInodes(groupCount)) return undefined;
    const direct = this.stage(blockCount, groupCount);
    if (direct && this.room(direct) >= 0) return [direct];
    if (!direct || direct.tables.length > 0 || groupCount === geometry.groupCount) return undefined;

    const whole = { blockCount: geometry.groupStart(groupCount), tables: [] };
    let released = 0;
    for (let group = groupCount; group < geometry.groupCount; group++) {
      for (const table of tablesOf(this.volume, group)) {
        released += overlap(table, { start: 0, length: blockCount }).length;
      }
    }
    return this.room(whole) >= 0 && this.room(direct, 2) + released >= 0 ? [whole, direct] : undefined;
  }

  private holdsInodes(groupCount: number): boolean {
    const { geometry, groups, inodes, blocks, committer } = this.volume;
    const count = groupCount * geometry.inodesPerGroup;
    if (count < Math.max(this.lastPinnedInode, geometry.inodeCount - inodes.freeCount)) return false;
    // Moving data may take some of the free blocks for extent trees.
    if (committer.journal || blocks.freeCount >= 2 * TEMPORARY_JOURNAL_BLOCKS) return true;
    for (let group = groupCount; group < geometry.groupCount; group++) {
      if (groups.get(group).freeInodes < geometry.inodesPerGroup) return false;
    }
    return true;
  }

  /** Finds places for the tables: free ones if there are any, else under files, which then make way. */
  private stage(blockCount: number, groupCount: number): Stage | undefined {
    const { volume, survey } = this;
    const { geometry, superblock } = volume;
    const tables: TableMove[] = [];
    let candidates: Run[] | undefined;
    for (let group = 0; group < groupCount; group++) {
      for (const table of tablesOf(volume, group).filter((table) => endOf(table) > blockCount)) {
        const from = superblock.has('flex_bg') ? 0 : geometry.groupStart(group);
        const allowed = { start: from, length: blockCount - from };
        candidates ??= [...mergeRuns(survey.free), ...mergeRuns([...survey.free, ...this.pieces])];
        const place = candidates
          .map((run) => behind(overlap(run, allowed), tables))
          .find(({ length }) => length >= table.length);
        if (!place) return undefined;
        tables.push({ ...table, target: place.start });
      }
    }
    return { blockCount, tables };
  }

  /** How many blocks are sure to be left over when everything has moved, in as many `rounds`. */
  private room(stage: Stage, rounds = 1): number {
    const { survey, volume } = this;
    const ranges = rangesToEmpty(stage);
    const moving = piecesWithin(this.pieces, ranges);
    const free = survey.free.filter(({ start }) => start < stage.blockCount);
    const fenced = free.flatMap((run) => ranges.map((range) => overlap(run, range)));
    const room = totalBlocks(free) - totalBlocks(fenced) - totalBlocks(moving);
    if (moving.length === 0 || !volume.superblock.has('extent')) return room;

    // A piece splits only where it uses up a free run. Any split may overflow a file's root.
    const splittable = moving.filter(({ length }) => length > 1);
    const splits = Math.min(free.length, totalBlocks(splittable)) + totalBlocks(splittable) / LONGEST_PIECE;
    const files = new Set(splittable.map(({ inode }) => inode)).size;
    const nodes = Math.min(files, splits) + splits / EXTENTS_PER_NODE + SPARE_NODES;
    // A tree that is replaced exists twice for a moment.
    const replaced = volume.committer.journal && survey.journal ? [survey.journal] : survey.files;
    const largestTree = replaced.reduce((most, { tree }) => Math.max(most, tree.length), 0);
    return room - Math.ceil(rounds * nodes) - largestTree;
  }
}

/** What is left of a run after the last of the tables that have been placed in it. */
function behind(run: Run, tables: readonly TableMove[]): Run {
  const taken = tables.map(({ target, length }) => overlap(run, { start: target, length }));
  const start = Math.max(run.start, ...taken.filter(({ length }) => length > 0).map(endOf));
  return { start, length: endOf(run) - start };
}
