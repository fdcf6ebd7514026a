/** Draws which blocks of a volume are in use. Each character stands for the same number of blocks. */
import { endOf, freeRunsIn, overlap, type Run } from '../core/space/runs.js';
import type { Volume } from '../core/volume/volume.js';

export function drawBlockMap(volume: Volume, columns = 64, rows = 8): string[] {
  const { geometry, groups, zones } = volume;
  const { blockCount } = geometry;
  const span = Math.ceil(blockCount / (columns * rows));
  const cells = Array.from({ length: Math.ceil(blockCount / span) }, (_, index) => ({
    start: index * span,
    length: Math.min(span, blockCount - index * span),
    free: 0,
    own: 0,
  }));
  const count = (run: Run, kind: 'free' | 'own'): void => {
    for (const cell of cells.slice(Math.floor(run.start / span), Math.ceil(endOf(run) / span))) {
      cell[kind] += overlap(run, cell).length;
    }
  };
  for (const zone of zones.within(0, blockCount)) count(zone, 'own');
  for (let group = 0; group < geometry.groupCount; group++) {
    for (const run of freeRunsIn(geometry, group, groups.peek('block', group))) count(run, 'free');
  }
  const picture = cells
    .map(({ length, free, own }) => {
      if (free + own >= length) return own > free ? 'm' : '.';
      return free > 0 ? '+' : '#';
    })
    .join('');
  const lines = [];
  for (let at = 0; at < picture.length; at += columns) {
    lines.push(`${String(at * span).padStart(String(blockCount).length)} ${picture.slice(at, at + columns)}`);
  }
  const unit = span === 1 ? 'one block' : `${span} blocks`;
  return [...lines, `# full  + partly used  . free  m metadata  (${unit} a character)`];
}
