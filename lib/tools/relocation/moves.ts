/**
 * Moves pieces: copy first, then point to the copy, in ordinary transactions. The old blocks are not
 * reused before the commit, so until then both places hold the same bytes.
 *
 * That makes a move safe without a journal too. Whichever pointers reach the disk, each leads to the
 * right bytes, and only bitmaps and counts can be wrong. A node of an extent tree could tear, so
 * there the whole tree is replaced instead of changed.
 */
import { blockMap } from '../../core/maps/block-map.js';
import { byGroup, endOf, type Run } from '../../core/space/runs.js';
import type { Volume } from '../../core/volume/volume.js';
import { releaseXattrBlock } from '../../core/attributes/xattr-store.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { OrphanBlock } from '../../layout/inodes/orphan-file.js';
import { XattrBlock } from '../../layout/inodes/xattr.js';
import { rebuildTree, repointMap } from './map-moves.js';
import { slice, type Piece } from './pieces.js';

/** These many change few enough blocks to fit the smallest journal. */
const PIECES_PER_STEP = 16;
const HOLDERS_PER_STEP = 128;
const COPY_BYTES = 8 * 2 ** 20;

export interface Move {
  readonly from: Piece;
  /** Where it lies now: several parts, if no free run was long enough. */
  readonly to: readonly Piece[];
}

export function copyBlocks(volume: Volume, { start, length }: Run, to: number): void {
  const { blockSize } = volume;
  const total = length * blockSize;
  const buffer = Buffer.allocUnsafe(Math.min(total, COPY_BYTES));
  for (let done = 0; done < total; done += buffer.length) {
    const bytes = buffer.subarray(0, total - done);
    volume.device.read(bytes, start * blockSize + done);
    volume.committer.writeData([bytes], to * blockSize + done);
  }
}

/**
 * Moves each piece to its target, or with `anywhere` to where the allocator likes. A target must have
 * been free at the last commit, and fenced. Yields the moves of each transaction, all of one inode.
 * No directory, symlink or attribute's value may have changes in the cache.
 */
export function* movePieces(volume: Volume, pieces: readonly Piece[], anywhere: boolean): Generator<Move[]> {
  // Tree nodes go first, since moving data may free them.
  for (const kind of ['tree', 'data', 'pointers', 'attributes'] as const) {
    const sorted = pieces
      .filter((piece) => piece.kind === kind)
      .sort((a, b) => a.inode - b.inode || a.logical - b.logical);
    for (let first = 0, end = 0; first < sorted.length; first = end) {
      const number = sorted[first].inode;
      const rebuilt = !volume.committer.journal && volume.inode(number).hasFlag(INODE_FLAG.extents);
      while (sorted.at(end)?.inode === number && (rebuilt || end - first < PIECES_PER_STEP)) end++;
      const batch = sorted.slice(first, end);
      if (kind === 'attributes') {
        for (const piece of batch) yield [moveAttributes(volume, piece, anywhere)];
        continue;
      }
      yield volume.transact(() => {
        const inode = volume.inode(number);
        const moves = batch.map((from) => ({ from, to: [] as Piece[] }));
        if (kind !== 'tree' || !rebuilt) {
          for (const [index, move] of moves.entries()) {
            const previous = moves[index - 1]?.to.at(-1);
            move.to = takePlace(volume, inode, move.from, anywhere, previous ? endOf(previous) : 0);
          }
          if (kind === 'data') moves.forEach(({ from, to }) => moveData(volume, inode, from, to));
          else repointMap(volume, inode, new Map(moves.map(({ from, to }) => [from.start, to[0].start])));
          for (const { start, length, shared } of batch) {
            if (shared) volume.blocks.charge(inode, -length);
            else volume.blocks.free(inode, start, length);
          }
        }
        if (rebuilt) rebuildTree(volume, inode);
        return moves;
      });
    }
  }
}

function takePlace(volume: Volume, inode: Inode, piece: Piece, anywhere: boolean, goal: number): Piece[] {
  const { target, length } = piece;
  if (!anywhere && target !== undefined) {
    for (const run of byGroup(volume.geometry, { start: target, length })) volume.blocks.claim(inode, run);
    return [{ ...piece, start: target }];
  }
  const parts: Piece[] = [];
  for (let done = 0; done < length;) {
    const run = volume.blocks.allocateFromReserve(inode, done === 0 ? goal : 0, length - done);
    parts.push({ ...slice(piece, done, (done += run.length)), start: run.start });
  }
  return parts;
}

function moveData(volume: Volume, inode: Inode, from: Piece, parts: readonly Piece[]): void {
  const map = blockMap(volume, inode);
  for (const part of parts) {
    for (let done = 0; done < part.length;) {
      const old = map.lookup(part.logical + done, part.length - done);
      if (old.physical !== from.start + old.logical - from.logical) {
        throw new Error(`block ${old.logical} of inode ${inode.number} is not where the survey saw it`);
      }
      const physical = part.start + done;
      if (inode.hasFlag(INODE_FLAG.extents)) map.unmap(old.logical, old.length);
      map.insert({ ...old, physical });
      const run = { start: old.physical, length: old.length };
      const { superblock } = volume;
      if (superblock.has('orphan_file') && inode.number === superblock.orphanFileInode)
        copyOrphanBlocks(volume, inode, run, physical);
      else if (!old.unwritten) copyBlocks(volume, run, physical);
      done += old.length;
    }
  }
}

/** Their checksums depend on where they lie. */
function copyOrphanBlocks(volume: Volume, inode: Inode, { start, length }: Run, to: number): void {
  const data = Buffer.alloc(volume.blockSize);
  for (let index = 0; index < length; index++) {
    volume.device.read(data, (start + index) * volume.blockSize);
    new OrphanBlock(data, to + index, inode.checksumSeed).seal();
    volume.committer.writeData([data], (to + index) * volume.blockSize);
  }
}

/** The holders change over in batches. In between, each copy counts those that point to it. */
function moveAttributes(volume: Volume, from: Piece, anywhere: boolean): Move {
  const { cache, blocks, blockSize } = volume;
  const { holders = [] } = from;
  let to: Piece[] = [];
  for (let first = 0; first < holders.length; first += HOLDERS_PER_STEP) {
    const batch = holders.slice(first, first + HOLDERS_PER_STEP);
    to = volume.transact(() => {
      const inodes = batch.map((number) => volume.inode(number));
      for (const inode of inodes) releaseXattrBlock(volume, inode);
      const [place] = first === 0 ? takePlace(volume, inodes[0], from, anywhere, 0) : to;
      for (const inode of inodes.slice(first === 0 ? 1 : 0)) blocks.charge(inode, 1);
      for (const inode of inodes) inode.attributeBlock = place.start;

      const data = first === 0 ? Buffer.alloc(blockSize) : cache.create(place.start).data;
      volume.device.read(data, from.start * blockSize);
      const copy = new XattrBlock(data, place.start, volume.geometry.checksumSeed);
      copy.references = first + batch.length;
      copy.seal();
      if (first === 0) volume.committer.writeData([data], place.start * blockSize);
      return [place];
    });
  }
  if (holders.length > HOLDERS_PER_STEP) {
    volume.writeBack();
    volume.transactions.atomically(() => cache.forget(to[0].start));
  }
  return { from, to };
}
