/**
 * Ends shared_blocks, under which files with equal blocks point to one copy. The first holder of a block
 * keeps it, and every other moves to a copy. The feature goes last, so until then nobody else writes.
 */
import { endOf, totalBlocks, type Run } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { CorruptionError, hasCode, InodefsError } from '../../errors.js';
import { fillBits, findBit } from '../../layout/bitmap.js';
import { groupOverhead } from '../../layout/resized-superblock.js';
import { formatSize } from '../../size.js';
import { checkDevice } from '../check/check.js';
import { movePieces } from '../relocation/moves.js';
import { orderedPieces, type Piece, slice, treePieces } from '../relocation/pieces.js';
import { usedInodes } from '../relocation/survey.js';
import { resize } from '../resize/resize.js';

/** Fewer than the smallest node of an extent tree holds when it has just been split. */
const EXTENTS_PER_NODE = 32;
const SPARE_BLOCKS = 16;
/** What one bitmap can index. */
const MOST_BITS = 2 ** 31 - 1;

export function* unshareBlocks(volume: Volume): Steps {
  assertSound(volume);
  const { pieces, mapBlocks } = yield* findSharing(volume);
  const total = totalBlocks(pieces);
  // At worst each copy is an extent of its own, and a tree is replaced before the old one is free.
  if (total > 0)
    yield* makeRoom(volume, total + Math.ceil(total / EXTENTS_PER_NODE) + mapBlocks + SPARE_BLOCKS);
  let done = 0;
  for (const moves of movePieces(volume, pieces, true)) {
    yield { done: (done += totalBlocks(moves.map(({ from }) => from))), total };
  }
  volume.writeBack();
  volume.transact(() => volume.modifySuperblock().enable('shared_blocks', false));
  volume.writeBack();
}

/** No copy may land on a block that a wrong bitmap calls free. */
function assertSound(volume: Volume): void {
  volume.writeBack();
  const { device } = volume;
  const finding = checkDevice(device).findings.at(0);
  if (!finding) return;
  throw new CorruptionError(
    `${device.name} is damaged (${finding.problem}); run inodefs check --repair on it first`,
  );
}

/** The pieces that must move, and how many blocks the maps of all files take. */
function* findSharing(volume: Volume): Steps<{ pieces: Piece[]; mapBlocks: number }> {
  const { geometry, device } = volume;
  if (geometry.blockCount > MOST_BITS)
    throw new InodefsError('EFBIG', `${device.name} has too many blocks to unshare`);
  const held = Buffer.alloc(Math.ceil(geometry.blockCount / 8));
  /** Marks a run, and returns the parts of it that had a holder already. */
  const hold = (run: Run): Run[] => {
    const end = endOf(run);
    const taken: Run[] = [];
    for (let next = run.start, start; (start = findBit(held, next, end, true)) < end;) {
      next = findBit(held, start, end, false);
      taken.push({ start, length: next - start });
    }
    fillBits(held, run.start, end, true);
    return taken;
  };

  const data: Piece[] = [];
  let [done, mapBlocks] = [0, 0];
  for (const inode of usedInodes(volume)) {
    const own = inode.hasBlockMap ? [...treePieces(volume, inode), ...orderedPieces(volume, inode)] : [];
    for (const piece of own) {
      if (piece.kind === 'data') data.push(piece);
      else if (hold(piece).length === 0) mapBlocks++;
      else throw new CorruptionError(`inode ${inode.number} of ${device.name} shares a block of its map`);
    }
    if (++done % 1024 === 0) yield { done, total: geometry.inodeCount - volume.inodes.freeCount };
  }
  const pieces = data.flatMap((piece) =>
    hold(piece).map((run) => ({
      ...slice(piece, run.start - piece.start, endOf(run) - piece.start),
      shared: true,
    })),
  );
  return { pieces, mapBlocks };
}

function* makeRoom(volume: Volume, wanted: number): Steps {
  const { device, blockSize } = volume;
  // New groups spend blocks on their own tables, and one that is too short for them is left out.
  for (let extra = 0; volume.blocks.freeCount < wanted; extra += groupOverhead(volume.geometry, 0)) {
    const lacking = wanted - volume.blocks.freeCount;
    try {
      yield* resize(volume, { more: (lacking + extra) * blockSize });
    } catch (error) {
      if (device.resize || !hasCode(error, 'ENOSPC')) throw error;
      throw new InodefsError(
        'ENOSPC',
        `${device.name} lacks about ${formatSize(lacking * blockSize)} for the copies of its shared blocks; ` +
          'enlarge the partition or device first',
      );
    }
  }
}
