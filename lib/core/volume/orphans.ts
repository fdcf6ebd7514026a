/**
 * Inodes with unfinished business: those without a name that somebody still uses, and those whose
 * blocks are being freed in several transactions. They form a list on the disk, from the superblock
 * through each inode's deletion time, so that the next open can finish the work after a crash.
 * An inode dies only when its links and its references are both zero.
 */
import type { BlockCodec } from '../../cache/block-cache.js';
import { CorruptionError } from '../../errors.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { OrphanBlock } from '../../layout/inodes/orphan-file.js';
import { blockMap, mappedRuns, releaseBlocks } from '../maps/block-map.js';
import { zeroTailAfterCommit } from '../files/file.js';
import { ReferenceCounts } from './reference-counts.js';
import type { Store } from '../files/store.js';
import { releaseXattrs } from '../attributes/xattr-store.js';

export class Orphans {
  private readonly references = new ReferenceCounts();
  /** For each listed inode, the one before it, or 0 for the first. */
  private readonly previous = new Map<number, number>();
  /** Those that have lost their names since the last commit. Most die before the next, and need no place on the list. */
  private readonly unlisted = new Set<number>();

  constructor(private readonly volume: Store) {}

  get count(): number {
    return this.previous.size + this.unlisted.size;
  }

  /** Keeps an inode alive, even without a name, until the matching `release`. */
  retain(number: number): void {
    this.references.add(number, 1);
  }

  release(number: number, count = 1): void {
    if (this.references.add(number, -count) > 0) return;
    if ((this.unlisted.has(number) || this.previous.has(number)) && !this.volume.readOnly)
      this.finish(number);
  }

  retained(): Iterable<number> {
    return this.references.inodes();
  }

  releaseAll(): void {
    this.references.clear();
    for (const number of [...this.unlisted, ...this.previous.keys()]) this.release(number);
  }

  /**
   * Frees what `inode` no longer needs: the blocks past its size, or all of it if it is dead.
   * What does not fit the open transaction follows right after it.
   */
  trim(inode: Inode): void {
    if (!this.step(inode)) this.volume.transactions.afterwards(() => this.finish(inode.number));
  }

  /** Finishes the work that the last writer left. */
  cleanUp(): void {
    const { volume } = this;
    for (let before = 0, number = volume.superblock.lastOrphan; number !== 0;) {
      if (this.previous.has(number)) throw new CorruptionError('the orphan list is a cycle');
      this.previous.set(number, before);
      before = number;
      number = this.orphan(number).deletionTime;
    }
    this.releaseAll();
    if (volume.superblock.has('orphan_present')) this.emptyOrphanFile();
  }

  /** An inode that has just lost its last name. */
  adopt(inode: Inode): void {
    const { number } = inode;
    if (!this.references.has(number)) return this.trim(inode);
    this.unlisted.add(number);
    this.volume.transactions.onRollback(() => this.unlisted.delete(number));
  }

  /** Runs in the last transaction before each commit. It changes no block that is not in that commit already. */
  listAll(): void {
    for (const number of this.unlisted) this.add(this.volume.inode(number));
  }

  private finish(number: number): void {
    const { volume } = this;
    while (!volume.transact(() => this.step(volume.inode(number))));
    // A truncation that a crash interrupted has not got this far.
    if (volume.inode(number).isFile) zeroTailAfterCommit(volume, volume.inode(number));
  }

  /** Does one transaction's worth of the work, and returns whether that was the last. */
  private step(inode: Inode): boolean {
    const { volume } = this;
    const dead = inode.linkCount === 0 && !this.references.has(inode.number);
    const firstUnneeded = dead ? 0 : Math.ceil(inode.size / volume.blockSize);
    const isTrimmed = !inode.hasBlockMap || releaseBlocks(volume, inode, firstUnneeded);
    if (!isTrimmed || (dead && !releaseXattrs(volume, inode))) {
      this.add(inode);
      return false;
    }
    if (dead || inode.linkCount > 0) this.remove(inode);
    if (dead) volume.inodes.free(inode);
    return true;
  }

  /** Lists an inode, as one that never had a name must be. */
  add(inode: Inode): void {
    this.forgetUnlisted(inode.number);
    if (this.previous.has(inode.number)) return;
    const superblock = this.volume.modifySuperblock();
    this.volume.modify(inode);
    inode.deletionTime = superblock.lastOrphan;
    superblock.lastOrphan = inode.number;
    this.link(inode.number, 0);
    this.link(inode.deletionTime, inode.number);
  }

  remove(inode: Inode): void {
    const { volume } = this;
    this.forgetUnlisted(inode.number);
    const before = this.previous.get(inode.number);
    if (before === undefined) return;
    const next = inode.deletionTime;
    if (before === 0) {
      volume.modifySuperblock().lastOrphan = next;
    } else {
      volume.modify(volume.inode(before));
      volume.inode(before).deletionTime = next;
    }
    volume.modify(inode);
    inode.deletionTime = 0;
    this.link(next, before);
    this.link(inode.number, undefined);
  }

  private forgetUnlisted(number: number): void {
    if (this.unlisted.delete(number)) this.volume.transactions.onRollback(() => this.unlisted.add(number));
  }

  private link(number: number, before: number | undefined): void {
    if (number === 0) return;
    const set = (value: number | undefined): void =>
      void (value === undefined ? this.previous.delete(number) : this.previous.set(number, value));
    const old = this.previous.get(number);
    this.volume.transactions.onRollback(() => set(old));
    set(before);
  }

  private orphan(number: number): Inode {
    if (number < this.volume.geometry.firstInode) {
      throw new CorruptionError(`reserved inode ${number} is listed as an orphan`);
    }
    return this.volume.inode(number);
  }

  /** Newer kernels keep their orphans in a file. Each moves to the list, and is finished from there. */
  private emptyOrphanFile(): void {
    const { volume } = this;
    const file = volume.inode(volume.superblock.orphanFileInode);
    const view = (data: Buffer, number: number) => new OrphanBlock(data, number, file.checksumSeed);
    const codec: BlockCodec = {
      kind: 'orphan file',
      verify(data, number) {
        if (!view(data, number).intact) throw new CorruptionError(`orphan file block ${number} is damaged`);
      },
      seal: (data, number) => view(data, number).seal(),
    };
    for (const { physical, length } of mappedRuns(blockMap(volume, file))) {
      for (let place = physical; place < physical + length; place++) {
        for (const number of view(volume.cache.read(place, codec).data, place).orphans) {
          volume.transact(() => {
            const block = volume.cache.read(place, codec);
            volume.cache.modify(block);
            view(block.data, place).remove(number);
            this.add(this.orphan(number));
          });
          this.finish(number);
        }
      }
    }
    volume.transact(() => volume.modifySuperblock().enable('orphan_present', false));
  }
}
