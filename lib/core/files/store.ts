/** What files and directories need beyond space: a way for data to the disk, and an end for dead inodes. */
import type { Device } from '../../device/device.js';
import type { Inode } from '../../layout/inodes/inode.js';
import type { Space } from '../space/space.js';

export interface Store extends Space {
  readonly device: Device;
  readonly committer: {
    writeData(parts: readonly Uint8Array[], position: number): void;
    readonly afterCommit: Map<number, () => void>;
  };
  readonly orphans: Record<'trim' | 'adopt' | 'add' | 'remove', (inode: Inode) => void> & { listAll(): void };
}
