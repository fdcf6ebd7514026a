/**
 * The moment at which a volume changes size. With a journal it is one commit. Without one, or if the
 * journal is too small, the writes are ordered instead: first what the new superblock needs, then
 * that superblock, then what would have harmed the old one. Each state in between has all its files,
 * is marked not clean, and lacks only right counts, bitmaps or a right resize inode.
 */
import { STATE, type Superblock } from '../../layout/superblock.js';
import type { Committing } from '../commits/committer.js';
import { refreshBackups } from './backups.js';
import type { GroupDraft } from './group-draft.js';
import { setKernelGuard } from '../commits/kernel-guard.js';
import { describeReserve, reserveListOf } from '../../layout/inodes/resize-inode.js';
import { SECTOR_SIZE, RESIZE_INODE } from '../../layout/inodes/inode.js';

/** The superblock, the resize inode's table block, and the commit that goes before. */
const OTHER_BLOCKS = 5;

export interface Resizable extends Committing {
  readonly options: { readonly discard?: boolean; readonly grow?: number; warn?(message: string): void };
  reload(): void;
}

/** Runs work whose steps are not all consistent. If it is cut short, the volume asks for a check. */
export function markedUnclean(volume: Resizable, work: () => void): void {
  const setState = (state: number): void => {
    volume.transact(() => (volume.modifySuperblock().state = state));
    volume.writeBack();
  };
  volume.committer.markInUse();
  const { state } = volume.superblock;
  setState(state & ~STATE.clean);
  work();
  setState(state);
}

/** `draft` has its new groups, if any, on the device, and the volume has been written back. */
export function switchGeometry(volume: Resizable, next: Superblock, draft: GroupDraft): void {
  const { cache, committer, superblock, blockSize } = volume;
  const hadReserve = superblock.has('resize_inode');
  const listBlock = hadReserve ? reserveListOf(volume.inode(RESIZE_INODE)) : 0;
  if (hadReserve) volume.zones.assertData(volume.inode(RESIZE_INODE), listBlock, 1);
  const reserve = next.has('resize_inode')
    ? describeReserve(draft.geometry, next.reservedDescriptorBlocks, listBlock)
    : undefined;
  if (hadReserve && !reserve) draft.free({ start: listBlock, length: 1 });
  const tables = [...draft.finish()];
  const lists = [...(reserve?.blocks ?? [])];

  const forget = (blocks: typeof tables): void =>
    volume.transactions.atomically(() => blocks.forEach(([number]) => cache.forget(number)));
  const writeInPlace = (blocks: typeof tables): void => {
    for (const [number, data] of blocks) committer.writeData([data], number * blockSize);
    volume.sync();
    forget(blocks);
  };
  const commit = (blocks: typeof tables): void => {
    volume.transact(() => {
      if (hadReserve) {
        const inode = volume.inode(RESIZE_INODE);
        volume.modify(inode);
        if (reserve) inode.sectors = (reserve.count * blockSize) / SECTOR_SIZE;
        else inode.bytes.fill(0);
        volume.inodes.store(); // While the descriptors can still be read.
      }
      for (const [number, data] of blocks) data.copy(cache.create(number).data);
      next.state = superblock.state;
      next.enable('needs_recovery', superblock.has('needs_recovery'));
      next.bytes.copy(volume.modifySuperblock().bytes);
    });
    volume.writeBack();
    forget(blocks);
    volume.transactions.atomically(() =>
      draft.freed.forEach(({ start, length }) => cache.forget(start, length)),
    );
    volume.reload();
  };

  committer.markInUse();
  const { journal } = committer;
  const oldEnd = volume.geometry.blockCount;
  const logged = [...tables, ...lists].filter(([number]) => number < oldEnd);
  if (journal && journal.space(logged.length + OTHER_BLOCKS, 0) <= journal.capacity) {
    writeInPlace(tables.filter(([number]) => number >= oldEnd));
    setKernelGuard(volume);
    commit(logged);
  } else {
    markedUnclean(volume, () => {
      // Meanwhile the resize inode is empty, so that nobody takes descriptors for its pointers.
      if (hadReserve) writeInPlace([[listBlock, Buffer.alloc(blockSize)]]);
      writeInPlace(tables);
      commit([]);
      writeInPlace(lists.filter(([number]) => number !== listBlock));
      writeInPlace(lists.filter(([number]) => number === listBlock));
    });
  }
  refreshBackups(volume);
}
