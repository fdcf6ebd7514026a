/** A defragmentation's result in words. */
import type { DefragResult } from './defragment.js';
import type { Fragmentation } from './plan.js';
import { counted } from '../check/findings.js';

const describe = ({ files, fragmented, extents }: Fragmentation): string =>
  `${fragmented} of ${counted(files, 'file')} fragmented, ${counted(extents, 'extent')}`;

export function describeDefrag({ before, after, movedBlocks, dryRun }: DefragResult): string[] {
  return [
    `before: ${describe(before)}`,
    `after:  ${describe(after)}`,
    `${dryRun ? 'would move' : 'moved'} ${counted(movedBlocks, 'block')}`,
  ];
}
