/**
 * From fuse-native's paths to inode numbers, and the files that are open through them.
 *
 * libfuse renames a file that is removed while open to a name of its own making, and goes on using that.
 * Such a name is kept here and never in the image, where the file is an orphan like any other.
 *
 * Names arrive decoded as UTF-8, so one with a replacement character may have lost bytes, and is refused.
 */
import { InodefsError } from '../../errors.js';
import { ROOT_INODE } from '../../layout/inodes/inode.js';
import type { Adapter } from '../adapter.js';
import { leaving } from '../owners.js';
import type { NativeLibrary } from './library.js';

const HIDDEN_NAME = /\/\.fuse_hidden[0-9a-f]{8}([0-9a-f]{8})$/;

export class NativePaths {
  /** The paths of the open files, with how often each is open. */
  readonly open = new Map<string, number>();
  /** By name alone, which is unique and outlasts a move of the directory. */
  private readonly hidden = new Map<string, { number: number; parent: number; path: string }>();
  private readonly usedCounts = new Set<number>();

  constructor(
    private readonly adapter: Adapter,
    private readonly library: NativeLibrary,
  ) {}

  resolve(path: string): number {
    let number = ROOT_INODE;
    for (const name of path.split('/').filter(Boolean)) {
      const found = this.hidden.get(name)?.number ?? this.adapter.lookup(number, encode(name))?.number;
      if (!found) throw new InodefsError('ENOENT', `${path} does not exist`);
      number = found;
    }
    return number;
  }

  entry(path: string): [parent: number, name: Buffer] {
    return [this.resolve(path.slice(0, path.lastIndexOf('/'))), encode(lastName(path))];
  }

  /** A file handle is the inode number, retained until `release`. */
  handle(path: string, number: number): number {
    this.adapter.retain(number);
    this.count(path, 1);
    return number;
  }

  release(path: string, handle: number): void {
    this.count(path, -1);
    this.adapter.forget(handle);
  }

  unlink(path: string): void {
    if (!this.hidden.delete(lastName(path))) this.adapter.unlink(...this.entry(path));
  }

  rmdir(path: string): void {
    const number = this.resolve(path);
    if ([...this.hidden.values()].some(({ parent }) => parent === number)) {
      throw new InodefsError('EBUSY', 'libfuse would lose a removed file that is still open in it');
    }
    this.adapter.rmdir(...this.entry(path));
  }

  rename(path: string, newPath: string): void {
    const [parent, name] = this.entry(path);
    if (this.open.has(path) && this.isMadeUp(newPath)) {
      const number = this.resolve(path);
      this.adapter.unlink(parent, name);
      this.adapter.owners.vacate(process.pid, parent, name, leaving(this.adapter.getattr(number)));
      this.hidden.set(lastName(newPath), { number, parent, path });
    } else {
      const hidden = [...this.hidden.values()].findLast((file) => file.path === newPath);
      // To make way, libfuse has just hidden the target, which was this same file in another spelling.
      if (hidden && !this.adapter.lookup(parent, name))
        this.adapter.link(hidden.number, ...this.entry(newPath));
      else this.adapter.rename(parent, name, ...this.entry(newPath));
    }
    for (const [old, count] of [...this.open]) {
      if (old !== path && !old.startsWith(`${path}/`)) continue;
      this.open.delete(old);
      this.count(newPath + old.slice(path.length), count);
    }
  }

  /** A user may choose such a name too. libfuse's own carry a count that it has just reached. */
  private isMadeUp(path: string): boolean {
    const count = parseInt(HIDDEN_NAME.exec(path)?.[1] ?? '0', 16);
    if (count === 0 || count > this.library.hiddenCount || this.usedCounts.has(count)) return false;
    this.usedCounts.add(count);
    return true;
  }

  private count(path: string, change: number): void {
    const count = (this.open.get(path) ?? 0) + change;
    if (count > 0) this.open.set(path, count);
    else this.open.delete(path);
  }
}

const lastName = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

export function encode(text: string): Buffer {
  if (text.includes('\ufffd')) {
    throw new InodefsError('EINVAL', 'the fuse-native transport only carries names in UTF-8');
  }
  return Buffer.from(text);
}
