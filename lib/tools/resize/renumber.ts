/**
 * Gives new numbers to the inodes of the groups that go. This needs a journal: an inode and all of
 * its names, or the attributes whose value it holds, change in one transaction,
 * along with the checksums that start from its number.
 *
 * A directory's own blocks and its subdirectories' ".." may be more than the journal holds. They then
 * follow in further transactions, with the volume marked not clean: a repair can work out both.
 */
import type { BlockCodec } from '../../cache/block-cache.js';
import { findXattr, repointValue, storedXattrs } from '../../core/attributes/xattr-store.js';
import { holderOf } from '../../core/attributes/xattr-values.js';
import { blockMap, mappedRuns } from '../../core/maps/block-map.js';
import { DirectoryBlocks } from '../../core/directories/blocks.js';
import { replaceEntry } from '../../core/directories/directory.js';
import { ExtentTree } from '../../core/maps/extent-tree.js';
import { markedUnclean } from '../../core/growth/geometry-switch.js';
import type { Volume } from '../../core/volume/volume.js';
import { directoryEntries } from '../../core/paths/walk.js';
import { CorruptionError } from '../../errors.js';
import { DOT, DOT_DOT } from '../../layout/directories/entry.js';
import { CONTEXT_KEY, dependsOnInodeNumber } from '../../layout/inodes/encryption.js';
import { FILE_TYPE, INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { MINIMUM_JOURNAL_BLOCKS } from '../../layout/journal/superblock.js';
import { treePieces } from '../relocation/pieces.js';
import { usedInodes, type Survey } from '../relocation/survey.js';

interface Name {
  readonly directory: number;
  readonly name: Buffer;
}

/** For each inode that is to move, all of its names. */
export type Names = ReadonlyMap<number, readonly Name[]>;

/** How many blocks one transaction may change for certain. */
const budget = ({ committer }: Volume): number => (committer.journal?.capacity ?? MINIMUM_JOURNAL_BLOCKS) / 2;

function findNames(volume: Volume, numbers: Iterable<number>, lastKept = Infinity): Names {
  const names = new Map([...numbers].map((number): [number, Name[]] => [number, []]));
  if (names.size === 0 && lastKept === Infinity) return names;
  for (const { number: directory, isDirectory } of usedInodes(volume)) {
    for (const { inode, name } of isDirectory ? directoryEntries(volume, directory) : []) {
      if (names.get(inode)?.push({ directory, name }) || inode <= lastKept) continue;
      throw new CorruptionError(
        `inode ${inode} has a name but is marked free; run inodefs check --repair first`,
      );
    }
  }
  return names;
}

/** For each inode that holds a value, the inodes with an attribute that points to it. */
function findOwners(volume: Volume): Map<number, number[]> {
  const owners = new Map<number, number[]>();
  for (const inode of volume.superblock.has('ea_inode') ? usedInodes(volume) : []) {
    for (const { external } of storedXattrs(volume, inode)) {
      if (external && !owners.get(external.inode)?.push(inode.number))
        owners.set(external.inode, [inode.number]);
    }
  }
  return owners;
}

export function namesFromGroup(volume: Volume, firstGroup: number): Names {
  const numbers = Array.from(usedInodes(volume, firstGroup), ({ number }) => number);
  return findNames(volume, numbers, firstGroup * volume.geometry.inodesPerGroup);
}

function isKeyedByNumber(volume: Volume, inode: Inode): boolean {
  const context = inode.hasFlag(INODE_FLAG.encrypted) ? findXattr(volume, inode, CONTEXT_KEY) : undefined;
  return context !== undefined && dependsOnInodeNumber(context);
}

/** The highest inode that cannot be given another number. */
export function lastPinnedInode(volume: Volume, survey: Survey): number {
  const { superblock, blockSize } = volume;
  const treeSizes = new Map(survey.files.map(({ inode, tree }) => [inode, tree.length]));
  const treeSize = (number: number): number => treeSizes.get(number) ?? 0;
  let last = Math.max(
    superblock.journalInode,
    superblock.has('orphan_file') ? superblock.orphanFileInode : 0,
  );
  const heavy: number[] = [];
  for (const inode of usedInodes(volume)) {
    const { number, isDirectory, linkCount } = inode;
    if (superblock.has('stable_inodes') || isKeyedByNumber(volume, inode)) last = Math.max(last, number);
    else if ((isDirectory ? 1 : linkCount) + treeSize(number) > budget(volume)) heavy.push(number);
  }
  for (const [number, owners] of findOwners(volume)) {
    if (owners.length + treeSize(number) > budget(volume)) last = Math.max(last, number);
  }
  for (const [number, names] of findNames(volume, heavy)) {
    const perDirectory = new Map<number, number>();
    for (const { directory } of names) perDirectory.set(directory, (perDirectory.get(directory) ?? 0) + 1);
    let blocks = treeSize(number);
    for (const [directory, count] of perDirectory)
      blocks += Math.min(count, volume.inode(directory).size / blockSize);
    if (blocks > budget(volume)) last = Math.max(last, number);
  }
  return last;
}

/** Yields after each inode. */
export function* renumberInodes(volume: Volume, names: Names, groupCount: number): Generator<void> {
  const renumbered = new Map<number, number>();
  const owners = findOwners(volume);
  for (const [number, list] of names) {
    const current = list.map(({ directory, name }) => ({
      directory: renumbered.get(directory) ?? directory,
      name,
    }));
    const inode = volume.inode(number);
    const repairs = inode.isDirectory ? directoryRepairs(volume, inode) : [];
    const steps = [
      () => void renumbered.set(number, moveInode(volume, volume.inode(number), current, groupCount)),
      () => {
        for (const owner of owners.get(number) ?? [])
          repointValue(volume, volume.inode(renumbered.get(owner) ?? owner), number, renumbered.get(number)!);
      },
      ...repairs.map((repair) => () => repair(volume.inode(renumbered.get(number)!))),
    ];
    if (repairs.length < budget(volume) / 2) volume.transact(() => steps.forEach((step) => step()));
    else markedUnclean(volume, () => steps.forEach((step) => volume.transact(step)));
    yield;
  }
}

/** Hands a block from the old inode's codec to the new one's, which seals it at the commit. */
function handOver({ cache }: Volume, block: number, from: BlockCodec, to: BlockCodec): void {
  cache.read(block, from).data.copy(cache.create(block, to).data);
}

function moveInode(volume: Volume, old: Inode, names: readonly Name[], groupCount: number): number {
  const inode = volume.inodes.allocate(names.at(0)?.directory ?? 1, old.mode, groupCount);
  old.bytes.copy(inode.bytes);
  for (const { start } of old.hasBlockMap ? treePieces(volume, old) : []) {
    handOver(volume, start, new ExtentTree(volume, old), new ExtentTree(volume, inode));
  }
  for (const { directory, name } of names) replaceEntry(volume, volume.inode(directory), name, inode);
  for (const { external } of volume.superblock.has('ea_inode') ? storedXattrs(volume, old) : []) {
    const holder = external && holderOf(volume, old, external);
    if (!holder?.pointsBackTo(old)) continue;
    volume.modify(holder.inode);
    holder.owner = inode.number;
  }
  old.reset(old.mode, old.generation, volume.now());
  volume.inodes.free(old);
  return inode.number;
}

/** What is left to do once a directory has its new inode. Each changes one block. */
function directoryRepairs(volume: Volume, old: Inode): ((directory: Inode) => void)[] {
  const repairs: ((directory: Inode) => void)[] = [];
  if (old.hasBlockMap) {
    const { codec, count } = new DirectoryBlocks(volume, old);
    for (const { logical, physical, length } of mappedRuns(blockMap(volume, old))) {
      for (let index = 0; index < Math.min(length, count - logical); index++) {
        repairs.push((inode) =>
          handOver(volume, physical + index, codec, new DirectoryBlocks(volume, inode).codec),
        );
      }
    }
    repairs.push((inode) => replaceEntry(volume, inode, DOT, inode));
  }
  for (const { inode: child, type } of directoryEntries(volume, old.number)) {
    if ((type || volume.inode(child).type) !== FILE_TYPE.directory) continue;
    repairs.push((inode) => replaceEntry(volume, volume.inode(child), DOT_DOT, inode));
  }
  return repairs;
}
