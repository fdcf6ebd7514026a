/**
 * Parts blocks that several inodes claim. Nobody can tell whose they are, so the first claimant keeps
 * them and every other gets a copy. A block of attributes stays with the inodes that share it.
 */
import type { Inode } from '../../../layout/inodes/inode.js';
import { counted } from '../findings.js';
import { remap } from './inodes.js';
import { FileMap } from '../readers/map.js';
import { examine } from '../scan/scan.js';
import type { Space } from '../space.js';

export function partSharedBlocks(space: Space): void {
  const { subject, census } = space;
  if (!census.hasContests || subject.has('shared_blocks') || subject.has('bigalloc')) return;
  /** For each contested block, the inode that keeps it. */
  const keepers = new Map<number, number>();
  for (const [block, [owner]] of census.attributeOwners()) keepers.set(block, owner);
  for (let number = 1; number <= subject.geometry.inodeCount; number++) {
    if (census.types[number] === 0 && number >= subject.geometry.firstInode) continue;
    const inode = subject.inode(number);
    const map = examine(subject, inode, () => {})?.map;
    if (map) subject.findings.attempt(() => part(space, inode, map, keepers));
  }
}

function part(space: Space, inode: Inode, map: FileMap, keepers: Map<number, number>): void {
  const { subject, census } = space;
  const rivals = new Set<number>();
  const isLost = (block: number): boolean => {
    if (!census.contested.hasAny(block)) return false;
    const keeper = keepers.get(block);
    if (keeper === undefined) keepers.set(block, inode.number);
    else rivals.add(keeper);
    return keeper !== undefined;
  };
  const lostNodes = map.nodes.filter(isLost).length;
  const lost = new Set<number>();
  for (const { logical, physical, length } of map.extents) {
    if (!census.contested.hasAny(physical, length)) continue;
    for (let index = 0; index < length; index++) if (isLost(physical + index)) lost.add(logical + index);
  }
  if (rivals.size === 0) return;

  const problem = `it shares ${counted(lost.size + lostNodes, 'block')} with inode ${[...rivals].join(', ')}`;
  subject.findings.add('shared blocks', problem, 'given its own copy', inode.number);
  space.demand(lost.size);
  const parted = new FileMap();
  for (const { logical, physical, length, unwritten } of map.extents) {
    for (let index = 0; index < length; index++) {
      const place = lost.has(logical + index) ? space.take() : physical + index;
      if (place !== physical + index && !unwritten) subject.draft.copy(physical + index, place);
      parted.append(logical + index, place, unwritten);
    }
  }
  space.replacing({ extents: [], nodes: map.nodes }, () => remap(space, inode, parted.extents));
  subject.store(inode);
}
