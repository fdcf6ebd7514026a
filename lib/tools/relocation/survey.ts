/**
 * Who holds which block. Moving or discarding blocks on the word of a wrong bitmap would destroy
 * data, so the survey first proves that no block has two owners, or an owner and a free bit.
 */
import { MetadataZones } from '../../core/space/metadata-zones.js';
import { reserveListOf } from '../../layout/inodes/resize-inode.js';
import { endOf, freeRunsIn, type Run } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { CorruptionError, InodefsError } from '../../errors.js';
import { findBit } from '../../layout/bitmap.js';
import { ROOT_INODE, type Inode, RESIZE_INODE } from '../../layout/inodes/inode.js';
import { orderedPieces, singleBlock, treePieces, type Piece } from './pieces.js';

export interface Holding {
  readonly inode: number;
  /** In the order in which they should lie. */
  readonly pieces: readonly Piece[];
  /** Its nodes come and go as the pieces move, so they have no place in that order. */
  readonly tree: readonly Piece[];
}

export interface Survey {
  readonly files: Holding[];
  /** The attribute blocks, and the resize inode's list. */
  readonly singles: Holding[];
  readonly journal: Holding | undefined;
  /** In disk order, each within a group. */
  readonly free: Run[];
  /** Just past the last block that is in use without an owner that we can move, such as a bad block. */
  readonly pinnedEnd: number;
}

export const allPieces = (holdings: readonly Holding[]): Piece[] =>
  holdings.flatMap(({ pieces, tree }) => [...pieces, ...tree]);

export function assertFitToChange({ device, readOnly, openedClean }: Volume): void {
  if (readOnly) throw new InodefsError('EROFS', `${device.name} is read-only`);
  if (!openedClean) {
    throw new CorruptionError(`${device.name} is not marked clean; run inodefs check --repair on it first`);
  }
}

function freeRuns({ geometry, groups }: Volume): Run[] {
  return Array.from({ length: geometry.groupCount }, (_, group) => [
    ...freeRunsIn(geometry, group, groups.peek('block', group)),
  ]).flat();
}

/** The root and the inodes that are not reserved. */
export function* usedInodes(volume: Volume, firstGroup = 0): Generator<Inode> {
  const { groupCount, inodesPerGroup, firstInode } = volume.geometry;
  for (let group = firstGroup; group < groupCount; group++) {
    const bitmap = volume.groups.peek('inode', group);
    for (let bit = -1; (bit = findBit(bitmap, bit + 1, inodesPerGroup, true)) < inodesPerGroup;) {
      const number = group * inodesPerGroup + bit + 1;
      if (number >= firstInode || number === ROOT_INODE) yield volume.inode(number);
    }
  }
}

/** Runs `work` while the journal counts as a file like any other, whose blocks may be followed. */
function withJournalAsFile<T>(volume: Volume, work: () => T): T {
  const { zones } = volume;
  volume.zones = new MetadataZones(volume.geometry, volume.groups);
  try {
    return work();
  } finally {
    volume.zones = zones;
  }
}

export function* surveyVolume(volume: Volume): Steps<Survey> {
  const { superblock, geometry } = volume;
  const holding = (inode: Inode): Holding => ({
    inode: inode.number,
    pieces: orderedPieces(volume, inode),
    tree: treePieces(volume, inode),
  });
  const journalInode = superblock.has('has_journal') ? superblock.journalInode : 0;
  const files: Holding[] = [];
  const attributes = new Map<number, number[]>();
  const total = geometry.inodeCount - volume.inodes.freeCount;
  let done = 0;
  for (const inode of usedInodes(volume)) {
    if (inode.hasBlockMap && inode.number !== journalInode) files.push(holding(inode));
    const { attributeBlock: block, number } = inode;
    if (block !== 0 && !attributes.get(block)?.push(number)) attributes.set(block, [number]);
    if (++done % 1024 === 0) yield { done, total };
  }
  const blocks: Piece[] = [...attributes].map(([block, holders]) => ({
    ...singleBlock(holders[0], 'attributes', block),
    holders,
  }));
  if (superblock.has('resize_inode')) {
    blocks.push(singleBlock(RESIZE_INODE, 'pointers', reserveListOf(volume.inode(RESIZE_INODE))));
  }
  const singles = blocks.map((piece) => ({ inode: piece.inode, pieces: [piece], tree: [] }));
  const free = freeRuns(volume);
  return withJournalAsFile(volume, () => {
    const journal = journalInode === 0 ? undefined : holding(volume.inode(journalInode));
    const pieces = allPieces([...files, ...singles, ...(journal ? [journal] : [])]);
    const pinnedEnd = account(volume, [...pieces, ...free, ...volume.zones.within(0, geometry.blockCount)]);
    return {
      files: files.filter((file) => file.pieces.length + file.tree.length > 0),
      singles,
      journal,
      free,
      pinnedEnd,
    };
  });
}

/** Throws if runs overlap. Returns the end of the last gap between them. */
function account({ device, geometry }: Volume, runs: Run[]): number {
  runs.push({ start: geometry.blockCount, length: 0 });
  let [end, gapEnd] = [0, 0];
  for (const run of runs.sort((a, b) => a.start - b.start)) {
    if (run.start < end) {
      throw new CorruptionError(
        `block ${run.start} of ${device.name} is claimed twice, or in use but marked free; ` +
          'run inodefs check --repair on it first',
      );
    }
    if (run.start > end) gapEnd = run.start;
    end = endOf(run);
  }
  return gapEnd;
}
