/** Arithmetic on runs of blocks. */
import { findBit } from '../../layout/bitmap.js';
import type { Geometry } from '../../layout/geometry.js';

export interface Run {
  readonly start: number;
  readonly length: number;
}

export const endOf = ({ start, length }: Run): number => start + length;

export function totalBlocks(runs: Iterable<Run>): number {
  let sum = 0;
  for (const { length } of runs) sum += length;
  return sum;
}

/** The same blocks in disk order, with neighbours and overlaps merged. */
export function mergeRuns(runs: readonly Run[]): Run[] {
  const merged: { start: number; length: number }[] = [];
  for (const { start, length } of runs.toSorted((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && start <= endOf(last)) last.length = Math.max(last.length, start + length - last.start);
    else if (length > 0) merged.push({ start, length });
  }
  return merged;
}

/** The blocks that two runs share. Its length is 0 if there are none. */
export function overlap(a: Run, b: Run): Run {
  const start = Math.max(a.start, b.start);
  return { start, length: Math.max(0, Math.min(endOf(a), endOf(b)) - start) };
}

/** Cuts a run at the boundaries between groups. */
export function* byGroup(geometry: Geometry, run: Run): Generator<Run> {
  for (let { start } = run; start < endOf(run);) {
    const end = Math.min(endOf(run), geometry.groupStart(geometry.groupOfBlock(start) + 1));
    yield { start, length: end - start };
    start = end;
  }
}

export function* freeRunsIn(geometry: Geometry, group: number, bitmap: Buffer): Generator<Run> {
  const length = geometry.groupLength(group);
  for (let bit = findBit(bitmap, 0, length, false); bit < length;) {
    const end = findBit(bitmap, bit, length, true);
    yield { start: geometry.groupStart(group) + bit, length: end - bit };
    bit = findBit(bitmap, end, length, false);
  }
}
