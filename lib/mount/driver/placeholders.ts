/**
 * Mount points that the image lacks. A chroot mounts on /proc, /dev and /etc/resolv.conf. Making those
 * would leave a trace, and cannot be done on a read-only or a full volume. So where one is missing, or is
 * something else, such as a symlink, the kernel is shown an empty inode that exists only here.
 */
import { resolvePath } from '../../core/paths/paths.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError } from '../../errors.js';
import { Adapter, type AdapterOptions } from '../../fuse/adapter.js';
import { BASE_INODE_SIZE, FILE_TYPE, Inode } from '../../layout/inodes/inode.js';

const MOUNT_POINTS = [
  { folder: '/', name: 'proc', type: FILE_TYPE.directory },
  { folder: '/', name: 'dev', type: FILE_TYPE.directory },
  { folder: '/etc', name: 'resolv.conf', type: FILE_TYPE.file },
];
/** They count down from here, where a volume that grows does not reach. */
const LAST_NUMBER = 2 ** 32 - 1;

interface Placeholder {
  readonly parent: number;
  readonly generation: number;
  readonly name: Buffer;
  readonly inode: Inode;
}

export class PlaceholderAdapter extends Adapter {
  private readonly placeholders: Placeholder[] = [];

  constructor(volume: Volume, warn: (message: string) => void, options: AdapterOptions) {
    super(volume, warn, options);
    for (const { folder, name, type } of MOUNT_POINTS) {
      const parent = findDirectory(volume, folder);
      if (!parent) continue;
      const { number, generation } = parent;
      if (super.lookup(number, Buffer.from(name))?.type === type) continue;
      const inode = new Inode(
        LAST_NUMBER - this.placeholders.length,
        Buffer.alloc(BASE_INODE_SIZE),
        undefined,
      );
      inode.mode = type | (type === FILE_TYPE.directory ? 0o755 : 0o644);
      inode.linkCount = 1;
      this.placeholders.push({ parent: number, generation, name: Buffer.from(name), inode });
    }
  }

  override lookup(parent: number, name: Buffer): Inode | undefined {
    return this.byName(parent, name) ?? (this.byNumber(parent) ? undefined : super.lookup(parent, name));
  }

  /** Were a listing to give the real inode, the kernel would drop the mount on the name. */
  override listedInode(parent: number, name: Buffer, number: number): Inode | undefined {
    return this.byName(parent, name) ?? super.listedInode(parent, name, number);
  }

  override getattr(number: number): Inode {
    return this.byNumber(number) ?? super.getattr(number);
  }

  override getxattr(number: number, name: Buffer, room: number): Buffer | undefined {
    return this.byNumber(number) ? undefined : super.getxattr(number, name, room);
  }

  override readdir(...[number, ...rest]: Parameters<Adapter['readdir']>): void {
    if (!this.byNumber(number)) super.readdir(number, ...rest);
  }

  override accessed(number: number): void {
    if (!this.byNumber(number)) super.accessed(number);
  }

  override retain(number: number): void {
    if (!this.byNumber(number)) super.retain(number);
  }

  override forget(number: number, count?: number): void {
    if (!this.byNumber(number)) super.forget(number, count);
  }

  private byName(parent: number, name: Buffer): Inode | undefined {
    const found = this.placeholders.find((entry) => entry.parent === parent && entry.name.equals(name));
    return found && this.getattr(parent).generation === found.generation ? found.inode : undefined;
  }

  private byNumber(number: number): Inode | undefined {
    return this.placeholders.at(LAST_NUMBER - number)?.inode;
  }
}

function findDirectory(volume: Volume, path: string): Inode | undefined {
  try {
    const inode = volume.inspect(() => resolvePath(volume, Buffer.from(path)));
    return inode.isDirectory ? inode : undefined;
  } catch (error) {
    if (error instanceof InodefsError) return undefined;
    throw error;
  }
}
