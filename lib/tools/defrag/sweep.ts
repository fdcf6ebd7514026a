/**
 * Brings pieces to their targets, a window of the volume at a time. Whatever is in the way goes to
 * any free place, a commit makes the window free, and its pieces move in. A window is no longer than
 * half of the free space, so a nearly full volume only takes more rounds. No piece that has reached
 * its target moves again.
 */
import { endOf, mergeRuns, overlap, totalBlocks, type Run } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { hasCode } from '../../errors.js';
import { movePieces } from '../relocation/moves.js';
import { LONGEST_PIECE, slice, treePieces, type Piece } from '../relocation/pieces.js';

const WINDOW_BYTES = 64 * 2 ** 20;

/** Finds pieces by where they are, or by where they are going. */
class PieceIndex {
  private readonly buckets = new Map<number, Set<Piece>>();

  constructor(private readonly field: 'start' | 'target') {}

  runOf(piece: Piece): Run {
    return { start: piece[this.field] ?? 0, length: piece.length };
  }

  bucketOf(piece: Piece): Set<Piece> {
    const key = Math.floor(this.runOf(piece).start / LONGEST_PIECE);
    if (!this.buckets.has(key)) this.buckets.set(key, new Set());
    return this.buckets.get(key)!;
  }

  overlapping(window: Run): Piece[] {
    const found: Piece[] = [];
    for (let key = Math.floor(window.start / LONGEST_PIECE) - 1; key * LONGEST_PIECE < endOf(window); key++) {
      for (const piece of this.buckets.get(key) ?? []) {
        if (overlap(this.runOf(piece), window).length > 0) found.push(piece);
      }
    }
    return found;
  }
}

export class Sweep {
  /** The inodes whose blocks have moved. */
  readonly touched = new Set<number>();
  private readonly byPlace = new PieceIndex('start');
  private readonly byTarget = new PieceIndex('target');
  private readonly trees = new Map<number, readonly Piece[]>();
  private readonly total: number;
  private left = 0;

  /** `trees` are those of every inode whose nodes may lie on a target. */
  constructor(
    private readonly volume: Volume,
    private readonly misplaced: readonly Piece[],
    trees: readonly (readonly Piece[])[],
  ) {
    this.total = totalBlocks(misplaced);
    for (const piece of misplaced) this.add(piece);
    for (const tree of trees) if (tree.length > 0) this.setTree(tree[0].inode, tree);
  }

  *run(): Steps {
    const { volume } = this;
    let cursor = 0;
    for (const targets of mergeRuns(this.misplaced.map((piece) => this.byTarget.runOf(piece)))) {
      for (let most = WINDOW_BYTES / volume.blockSize; cursor < endOf(targets);) {
        const length = Math.max(1, Math.min(most, Math.floor(volume.blocks.freeCount / 2)));
        const window = { start: Math.max(cursor, targets.start), length };
        try {
          yield* this.fill(window);
          cursor = endOf(window);
          most *= most * volume.blockSize < WINDOW_BYTES ? 2 : 1;
        } catch (error) {
          // Extent trees grew by more than was left for them. A shorter window leaves more.
          if (!hasCode(error, 'ENOSPC') || length === 1) throw error;
          most = length >> 1;
        }
      }
    }
  }

  private *fill(window: Run): Steps {
    const { volume } = this;
    volume.sync();
    volume.blocks.fences = [window];
    try {
      const obstacles = this.cutOut(this.byPlace, window);
      yield* this.move(obstacles, true);
      volume.sync();
      yield* this.move(this.cutOut(this.byTarget, window), false);
    } finally {
      volume.blocks.fences = [];
    }
  }

  private *move(pieces: Piece[], anywhere: boolean): Steps {
    const { volume, total } = this;
    for (const moves of movePieces(volume, pieces, anywhere)) {
      const { inode, kind } = moves[0].from;
      for (const { from, to } of kind === 'tree' ? [] : moves) {
        this.delete(from);
        for (const part of to) this.add(part);
      }
      if (kind === 'tree' || kind === 'data') {
        this.setTree(inode, treePieces(volume, volume.inode(inode)));
        this.touched.add(inode);
      }
      yield { done: total - this.left, total };
    }
  }

  /** Splits the pieces that cross the window's ends, and returns what lies inside. */
  private cutOut(index: PieceIndex, window: Run): Piece[] {
    return index.overlapping(window).map((piece) => {
      const inside = overlap(index.runOf(piece), window);
      if (inside.length === piece.length) return piece;
      const from = inside.start - index.runOf(piece).start;
      const cuts = [0, from, from + inside.length, piece.length];
      const parts = [0, 1, 2].map((part) => slice(piece, cuts[part], cuts[part + 1]));
      this.delete(piece);
      for (const part of parts) this.add(part);
      return parts[1];
    });
  }

  private add(piece: Piece): void {
    if (piece.length === 0 || piece.start === piece.target) return;
    this.byPlace.bucketOf(piece).add(piece);
    this.byTarget.bucketOf(piece).add(piece);
    this.left += piece.length;
  }

  private delete(piece: Piece): void {
    this.byPlace.bucketOf(piece).delete(piece);
    this.byTarget.bucketOf(piece).delete(piece);
    this.left -= piece.length;
  }

  private setTree(inode: number, nodes: readonly Piece[]): void {
    for (const node of this.trees.get(inode) ?? []) this.byPlace.bucketOf(node).delete(node);
    for (const node of nodes) this.byPlace.bucketOf(node).add(node);
    this.trees.set(inode, nodes);
  }
}
