/** A piece is a run of blocks that moves as one. This lists an inode's pieces. */
import { blockMap, mappedRuns } from '../../core/maps/block-map.js';
import { endOf, type Run } from '../../core/space/runs.js';
import type { Volume } from '../../core/volume/volume.js';
import { CorruptionError } from '../../errors.js';
import { DIRECT_POINTERS, INDIRECT_LEVELS, POINTER_SIZE, readPointer } from '../../layout/inodes/indirect.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';

/** Bounds what one step copies, and how many map blocks it changes. */
export const LONGEST_PIECE = 2048;

export interface Piece extends Run {
  readonly inode: number;
  /** A file's contents, an indirect block, a node of an extent tree, or a block of attributes. */
  readonly kind: 'data' | 'pointers' | 'tree' | 'attributes';
  /** Of data: its first block's place in the file. */
  readonly logical: number;
  /** Of attributes: every inode that shares the block. */
  readonly holders?: number[];
  /** Of data: another piece has the same blocks, and keeps them when this one moves. */
  readonly shared?: boolean;
  /** Where it must go. Without one, any free place will do. */
  readonly target?: number;
}

export const singleBlock = (inode: number, kind: Piece['kind'], start: number): Piece => ({
  inode,
  kind,
  logical: 0,
  start,
  length: 1,
});

/** The blocks of a piece from offset `from` up to `to`. */
export const slice = (piece: Piece, from: number, to: number): Piece => ({
  ...piece,
  logical: piece.logical + from,
  start: piece.start + from,
  length: to - from,
  target: piece.target === undefined ? undefined : piece.target + from,
});

export function treePieces(volume: Volume, inode: Inode): Piece[] {
  if (!inode.hasFlag(INODE_FLAG.extents)) return [];
  return [...blockMap(volume, inode).ownBlocks()].map((block) => singleBlock(inode.number, 'tree', block));
}

/** The data in the order in which a reader wants it, each indirect block before what it points to. */
export function orderedPieces(volume: Volume, inode: Inode): Piece[] {
  const pieces: Piece[] = [];
  const addData = (logical: number, start: number, length: number): void =>
    void pieces.push({ inode: inode.number, kind: 'data', logical, start, length });

  if (inode.hasFlag(INODE_FLAG.extents)) {
    for (const { logical, physical, length } of mappedRuns(blockMap(volume, inode))) {
      for (let done = 0; done < length; done += LONGEST_PIECE) {
        addData(logical + done, physical + done, Math.min(LONGEST_PIECE, length - done));
      }
    }
    return pieces;
  }

  const fanOut = volume.blockSize / POINTER_SIZE;
  const visitData = (pointers: Buffer, count: number, logical: number): void => {
    for (let index = 0, length; index < count; index += length) {
      const start = readPointer(pointers, index);
      length = 1;
      if (start === 0) continue;
      while (index + length < count && readPointer(pointers, index + length) === start + length) length++;
      addData(logical + index, start, length);
    }
  };
  const seen = new Set<number>();
  const visit = (block: number, levels: number, logical: number): void => {
    if (block === 0) return;
    volume.zones.assertData(inode, block, 1);
    if (seen.has(block)) throw new CorruptionError(`inode ${inode.number} holds block ${block} twice`);
    seen.add(block);
    pieces.push(singleBlock(inode.number, 'pointers', block));
    const { data } = volume.cache.read(block);
    if (levels === 1) return visitData(data, fanOut, logical);
    for (let index = 0; index < fanOut; index++) {
      visit(readPointer(data, index), levels - 1, logical + index * fanOut ** (levels - 1));
    }
  };
  visitData(inode.blockArea, DIRECT_POINTERS, 0);
  for (let levels = 1, logical = DIRECT_POINTERS; levels <= INDIRECT_LEVELS; logical += fanOut ** levels++) {
    visit(readPointer(inode.blockArea, DIRECT_POINTERS + levels - 1), levels, logical);
  }
  return pieces;
}

/** In how many separate places the pieces lie, read in order. */
export const countExtents = (runs: readonly Run[]): number =>
  runs.filter((run, index) => index === 0 || run.start !== endOf(runs[index - 1])).length;
