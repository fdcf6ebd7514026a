/** What `stat`, `statfs` and directory listings return, field for field as Node has it. */
import type { Volume } from '../../core/volume/volume.js';
import { shownSize } from '../../layout/inodes/encryption.js';
import { FILE_TYPE, type Inode, type Timestamp } from '../../layout/inodes/inode.js';
import { SUPERBLOCK_MAGIC } from '../../layout/superblock.js';

class FileKind {
  readonly #type: number;

  constructor(type: number) {
    this.#type = type;
  }

  isFile(): boolean {
    return this.#type === FILE_TYPE.file;
  }

  isDirectory(): boolean {
    return this.#type === FILE_TYPE.directory;
  }

  isSymbolicLink(): boolean {
    return this.#type === FILE_TYPE.symlink;
  }

  isBlockDevice(): boolean {
    return this.#type === FILE_TYPE.block;
  }

  isCharacterDevice(): boolean {
    return this.#type === FILE_TYPE.character;
  }

  isFIFO(): boolean {
    return this.#type === FILE_TYPE.fifo;
  }

  isSocket(): boolean {
    return this.#type === FILE_TYPE.socket;
  }
}

export class Dirent extends FileKind {
  constructor(
    type: number,
    readonly name: string | Buffer,
    readonly parentPath: string | Buffer,
  ) {
    super(type);
  }

  /** Node 20's older name for `parentPath`. */
  get path(): string | Buffer {
    return this.parentPath;
  }
}

export class Stats extends FileKind {
  constructor(volume: Volume, inode: Inode, bigint: boolean) {
    super(inode.type);
    const { major, minor } = inode.device;
    const counts = {
      dev: 0,
      mode: inode.mode,
      nlink: inode.linkCount,
      uid: inode.uid,
      gid: inode.gid,
      rdev: inode.isDevice ? (minor % 256) + major * 256 + Math.floor(minor / 256) * 2 ** 20 : 0,
      blksize: volume.blockSize,
      ino: inode.number,
      size: shownSize(inode),
      blocks: inode.shownSectors(volume.blockSize),
    };
    Object.assign(
      this,
      widen(counts, bigint),
      timeFields('atime', inode.atime, bigint),
      timeFields('mtime', inode.mtime, bigint),
      timeFields('ctime', inode.ctime, bigint),
      timeFields('birthtime', inode.hasBirthTime ? inode.birthTime : { seconds: 0, nanoseconds: 0 }, bigint),
    );
  }
}

export function filesystemStats(volume: Volume, bigint: boolean): object {
  const usage = volume.statfs();
  const counts = {
    type: SUPERBLOCK_MAGIC,
    bsize: usage.blockSize,
    blocks: usage.blocks,
    bfree: usage.freeBlocks,
    bavail: usage.availableBlocks,
    files: usage.inodes,
    ffree: usage.freeInodes,
  };
  return widen(counts, bigint);
}

function widen(counts: Record<string, number>, bigint: boolean): object {
  return bigint
    ? Object.fromEntries(Object.entries(counts).map(([key, value]) => [key, BigInt(value)]))
    : counts;
}

function timeFields(name: string, { seconds, nanoseconds }: Timestamp, bigint: boolean): object {
  const milliseconds = seconds * 1000 + nanoseconds / 1e6;
  if (!bigint) return { [`${name}Ms`]: milliseconds, [name]: new Date(Math.round(milliseconds)) };
  const exact = BigInt(seconds) * 1_000_000_000n + BigInt(nanoseconds);
  const whole = exact / 1_000_000n;
  return { [`${name}Ms`]: whole, [`${name}Ns`]: exact, [name]: new Date(Number(whole)) };
}
