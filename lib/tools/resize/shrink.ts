/**
 * Carries out one stage of a shrink. Ordinary transactions empty the part that goes, and the volume
 * is whole and at its old size after each. Only then does one switch of the geometry cut it off.
 */
import { refreshBackups } from '../../core/growth/backups.js';
import { switchGeometry } from '../../core/growth/geometry-switch.js';
import { GroupDraft } from '../../core/growth/group-draft.js';
import { byGroup, totalBlocks } from '../../core/space/runs.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { resizedSuperblock } from '../../layout/resized-superblock.js';
import { copyBlocks, movePieces } from '../relocation/moves.js';
import { allPieces, type Survey } from '../relocation/survey.js';
import { addTemporaryJournal, moveJournal, removeTemporaryJournal } from './journals.js';
import { namesFromGroup, renumberInodes } from './renumber.js';
import { piecesWithin, rangesToEmpty, type Stage, type TableMove } from './shrink-plan.js';

export function* shrink(volume: Volume, survey: Survey, stage: Stage): Steps {
  const groupCount = volume.geometry.groupOfBlock(stage.blockCount - 1) + 1;
  const names = namesFromGroup(volume, groupCount);
  const ranges = rangesToEmpty(stage);
  const journal = piecesWithin(allPieces(survey.journal ? [survey.journal] : []), ranges);
  const pieces = piecesWithin(allPieces([...survey.files, ...survey.singles]), ranges);
  const total = totalBlocks(journal) + totalBlocks(pieces) + names.size;
  let done = 0;

  volume.blocks.fences = ranges;
  try {
    // The journal goes first, while the free runs are longest.
    for (const steps of [moveJournal(volume, journal), movePieces(volume, pieces, true)]) {
      for (const moves of steps) yield { done: (done += totalBlocks(moves.map(({ from }) => from))), total };
    }
    volume.writeBack();
  } finally {
    volume.blocks.fences = [];
  }
  for (const table of stage.tables) moveTable(volume, table);
  if (stage.tables.length > 0) refreshBackups(volume);

  if (names.size > 0 && !volume.committer.journal) addTemporaryJournal(volume);
  try {
    const steps = renumberInodes(volume, names, groupCount);
    while (!steps.next().done) yield { done: ++done, total };
  } finally {
    if (!volume.readOnly) removeTemporaryJournal(volume);
  }

  volume.writeBack();
  const next = resizedSuperblock(volume.superblock, stage.blockCount)!;
  switchGeometry(volume, next, new GroupDraft(volume, next));
}

/** The descriptor lies within a sector, so it points to one whole copy or the other. */
function moveTable(volume: Volume, { group, field, start, length, target }: TableMove): void {
  copyBlocks(volume, { start, length }, target);
  volume.transact(() => {
    volume.cache.forget(start, length);
    volume.groups.get(group, true)[field] = target;
    for (const run of byGroup(volume.geometry, { start: target, length }))
      volume.blocks.claim(undefined, run);
    volume.blocks.free(undefined, start, length);
  });
  volume.writeBack();
  volume.reload();
}
