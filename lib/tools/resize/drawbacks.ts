/** What is worth a warning when a volume grows far beyond what it was made for. Each follows the volume's name. */
import type { Superblock } from '../../layout/superblock.js';
import { formatSize } from '../../size.js';
import { defaultBytesPerInode } from '../mkfs/plan.js';

/** Small volumes get more inodes than usual, and need not keep that share. */
const LARGE_VOLUME = 2 ** 30;
const REMEDY = 'export it and build it again with "inodefs mkfs --from"';

export function drawbacksOfGrowth(old: Superblock, next: Superblock, blockSize: number): string[] {
  const size = next.blockCount * blockSize;
  const share = size / next.inodeCount;
  const drawbacks = [];
  if (share > 2 * defaultBytesPerInode(Math.max(size, LARGE_VOLUME))) {
    drawbacks.push(
      `has only ${next.inodeCount} inodes, one for each ${formatSize(Math.round(share))}, ` +
        `and may run out of them with space to spare; for more, ${REMEDY}`,
    );
  }
  if (next.has('meta_bg') && !old.has('meta_bg')) {
    drawbacks.push(
      'had no room for more group descriptors, so it now has the feature meta_bg, ' +
        `which some boot loaders misread; to be rid of it, ${REMEDY} at this size`,
    );
  }
  return drawbacks;
}
