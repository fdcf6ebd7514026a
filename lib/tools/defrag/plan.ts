/**
 * Decides where files will lie. It tries plans in the order of how much they disturb: moving only the
 * fragmented files; sliding the others together and putting those behind them; and packing all from
 * the largest down. The first that leaves the fewest extents wins.
 */
import { mergeRuns, totalBlocks, type Run } from '../../core/space/runs.js';
import { POINTER_LIMIT } from '../../layout/inodes/indirect.js';
import { countExtents, slice, type Piece } from '../relocation/pieces.js';
import { allPieces, type Holding, type Survey } from '../relocation/survey.js';
import { Space } from './space.js';

export interface Fragmentation {
  /** Files, directories and symlinks that hold blocks. */
  readonly files: number;
  /** Those in more extents than the volume's own structures force on them. */
  readonly fragmented: number;
  /** Separate runs of blocks. Holes and a file's own indirect blocks do not end one. */
  readonly extents: number;
}

/** The runs that each holding will fill. Those without an entry stay where they are. */
export type Plan = ReadonlyMap<Holding, readonly Run[]>;

const sizeOf = ({ pieces }: Holding): number => totalBlocks(pieces);
const placeOf = ({ pieces }: Holding): number => pieces.at(0)?.start ?? 0;
const byPlace = (holdings: Holding[]): Holding[] => holdings.toSorted((a, b) => placeOf(a) - placeOf(b));

function bySize(holdings: Holding[]): Holding[] {
  const sized = byPlace(holdings).map((holding) => ({ holding, size: sizeOf(holding) }));
  return sized.sort((a, b) => b.size - a.size).map(({ holding }) => holding);
}

export class Planner {
  private readonly movable: Holding[];
  private readonly chosen: Holding[];
  private readonly fewest: Map<Holding, number>;

  /** `isWide` says which inodes can point past POINTER_LIMIT. Where that matters, the others stay. */
  constructor(
    private readonly survey: Survey,
    inodes: ReadonlySet<number> | undefined,
    blockCount: number,
    isWide: (inode: number) => boolean,
  ) {
    const { files, singles } = survey;
    this.movable = [...files, ...singles].filter(({ inode }) => blockCount <= POINTER_LIMIT || isWide(inode));
    this.chosen = files.filter(({ inode }) => inodes?.has(inode) ?? true);
    const space = this.spaceOf([...files, ...singles]);
    this.fewest = new Map(files.map((file) => [file, space.fewest(sizeOf(file))]));
  }

  /** Of the chosen files, once `plan` has been carried out. */
  measure(plan: Plan = new Map(), files = this.chosen): Fragmentation {
    const counts = files.map((file) => countExtents(plan.get(file) ?? file.pieces));
    return {
      files: files.length,
      fragmented: files.filter((file, index) => counts[index] > this.fewest.get(file)!).length,
      extents: counts.reduce((sum, count) => sum + count, 0),
    };
  }

  plan(compact: boolean): Plan {
    const { movable, survey } = this;
    const isFragmented = (file: Holding): boolean => countExtents(file.pieces) > (this.fewest.get(file) ?? 1);
    const fragmented = bySize(movable.filter(isFragmented));
    const chosen = new Set(this.chosen);
    const orders = [
      () => fragmented.filter((file) => chosen.has(file)),
      () => [...byPlace(movable.filter((file) => !isFragmented(file))), ...fragmented],
      () => bySize(movable),
    ];
    let best: Plan | undefined = compact ? undefined : new Map();
    for (const order of orders.slice(compact ? 1 : 0)) {
      if (best && this.measure(best).fragmented === 0) break;
      const holdings = order();
      const space = this.spaceOf(holdings);
      const plan = new Map(holdings.map((holding) => [holding, space.take(sizeOf(holding))]));
      // The chosen files must not gain at the cost of more extents in all.
      const gain = (files: Holding[]): number =>
        this.measure(best, files).extents - this.measure(plan, files).extents;
      if (!best || (gain(this.chosen) > 0 && gain(survey.files) >= 0)) best = plan;
    }
    return best ?? new Map();
  }

  private spaceOf(holdings: Holding[]): Space {
    return new Space(mergeRuns([...this.survey.free, ...allPieces(holdings)]));
  }
}

/** The pieces that a plan moves, with their targets. */
export function misplacedPieces(plan: Plan): Piece[] {
  const misplaced: Piece[] = [];
  for (const [{ pieces }, runs] of plan) {
    let [index, filled] = [0, 0];
    for (const piece of pieces) {
      for (let done = 0; done < piece.length;) {
        if (filled === runs[index].length) [index, filled] = [index + 1, 0];
        const length = Math.min(piece.length - done, runs[index].length - filled);
        const part = { ...slice(piece, done, done + length), target: runs[index].start + filled };
        if (part.target !== part.start) misplaced.push(part);
        done += length;
        filled += length;
      }
    }
  }
  return misplaced;
}
