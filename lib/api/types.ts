/**
 * The library's public types. Everything here is a promise to users, and refers to nothing but
 * Node's own types. docs/library.md describes each.
 */
import type * as fs from 'node:fs';
import type * as promises from 'node:fs/promises';

/** The path of an image file or block device, or the image's own bytes, which are changed in place. */
export type ImageSource = string | URL | Uint8Array;

/** Bytes, or text such as '600M'. Every unit is a power of 1024. */
export type Size = number | string;

export interface Owner {
  uid: number;
  gid: number;
}

interface CommonOptions {
  /** Counted from 1. To open or mount, needed only if several partitions hold an ext filesystem. */
  partition?: number;
  /** Where the filesystem starts, in place of `partition`. */
  offset?: Size;
  /** Lets a virtual disk open the host files that it names, such as a backing file. */
  allowLinkedFiles?: boolean;
  /** By default, `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

/** The path of a directory or a tar, or a tar's bytes. A tar may be compressed with gzip, xz or zstd. */
type BuildSource = string | URL | Uint8Array | AsyncIterable<Uint8Array>;

/** In units of the tool's own. Work that has several phases counts each from the start. */
export interface Progress {
  done: number;
  total: number;
}

export interface ToolOptions extends CommonOptions {
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

export interface FormatOptions extends ToolOptions {
  /** The contents. Several are layers, the lowest first, with OCI whiteouts. */
  from?: BuildSource | readonly BuildSource[];
  /** An OCI layout or the output of `docker save`. Its layers lie below those of `from`. */
  fromOci?: BuildSource;
  /** Which image of `fromOci`: its name, tag or digest. */
  ref?: string;
  /** Which platform of `fromOci`, such as `'linux/arm64'`. */
  platform?: string;
  /** By default, the present size, or for a new file what `from` needs. */
  size?: Size;
  type?: 'ext2' | 'ext3' | 'ext4';
  blockSize?: 1024 | 2048 | 4096 | 8192 | 16384 | 32768 | 65536;
  /** The least number of inodes. */
  inodes?: number;
  /** In place of `inodes`: one for so many bytes. */
  bytesPerInode?: Size;
  inodeSize?: number;
  /** As for `mke2fs -O`, such as `['^64bit', 'inline_data']`. */
  features?: string | readonly string[];
  /** The percentage of the blocks that only root may use. */
  reserved?: number;
  label?: string;
  uuid?: string;
  /** Of every file. By default as in `from`, or else the user who runs the program. */
  owner?: Owner;
  /** Overwrites an image that holds data. */
  force?: boolean;
}

export interface CheckOptions extends ToolOptions {
  /** Without it nothing is written. */
  repair?: boolean;
  /** The most threads to scan with. */
  jobs?: number;
}

export interface CheckResult {
  /** 'damaged' if anything is still wrong. */
  readonly status: 'clean' | 'repaired' | 'damaged';
  readonly findings: readonly {
    readonly kind: string;
    readonly inode?: number;
    readonly path?: string;
    readonly problem: string;
    /** Absent where there is no repair. */
    readonly repair?: string;
    readonly repaired: boolean;
  }[];
  /** What is worth knowing, but is not damage. */
  readonly notes: readonly string[];
  readonly inodes: { readonly used: number; readonly total: number };
  readonly blocks: { readonly used: number; readonly total: number };
}

export interface DefragmentOptions extends ToolOptions {
  /** The file or tree to improve. By default all. */
  path?: fs.PathLike;
  /** Also packs all data toward the start. */
  compact?: boolean;
  /** Only works out the result. */
  dryRun?: boolean;
}

export interface DefragmentResult {
  readonly before: { readonly files: number; readonly fragmented: number; readonly extents: number };
  readonly after: DefragmentResult['before'];
  readonly movedBlocks: number;
}

export interface ResizeOptions extends ToolOptions {
  /** Resizes the partition, which must be the last, and the disk image too. */
  disk?: boolean;
}

export interface ResizeResult {
  /** Of the filesystem, in bytes. */
  readonly size: number;
  readonly freeBytes: number;
  readonly inodes: number;
}

export interface TuneOptions extends ToolOptions {
  label?: string;
  /** A UUID, or 'random'. */
  uuid?: string;
  /** The percentage of the blocks that only root may use. */
  reserved?: number;
  /** Makes an Android image with shared_blocks writable, growing the file if it must. */
  unshareBlocks?: boolean;
}

export interface TuneResult {
  readonly label: string;
  readonly uuid: string;
  /** A percentage, to two places. */
  readonly reserved: number;
  readonly reservedBlocks: number;
  readonly sharedBlocks: boolean;
}

export interface ExportOptions extends ToolOptions {
  /** A directory, whose contents are exported, or a file. By default the root. */
  path?: fs.PathLike;
}

export interface OpenOptions extends CommonOptions {
  readOnly?: boolean;
  /** Lets an image file grow when it is full: without limit, or up to a size. */
  grow?: boolean | Size;
  /** Owns new files, and is bound by permissions. By default root, whoever runs the program. */
  user?: Owner;
  /** By default 0o022, whatever the program's own is. */
  umask?: number;
}

export interface MountOptions extends CommonOptions {
  readOnly?: boolean;
  /** Lets the image file grow when it is full: without limit, or up to a size. */
  grow?: boolean | Size;
  /** Every file shows as yours and can be changed, and new files take their directory's owner. */
  edit?: boolean;
  /** The words of `inodefs mount -o`, such as 'allow_other'. */
  options?: readonly string[];
}

export interface Mount {
  /** Ends the mount, even a busy one, and waits for `closed`. */
  unmount(): Promise<void>;
  /** Resolves once the image is flushed and free, whoever unmounted it. */
  readonly closed: Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

type HandleCall =
  | 'appendFile'
  | 'chmod'
  | 'chown'
  | 'close'
  | 'createReadStream'
  | 'createWriteStream'
  | 'datasync'
  | 'read'
  | 'readFile'
  | 'readLines'
  | 'readv'
  | 'stat'
  | 'sync'
  | 'truncate'
  | 'utimes'
  | 'write'
  | 'writeFile'
  | 'writev';

export interface FileHandle extends Pick<promises.FileHandle, HandleCall> {
  [Symbol.asyncDispose](): Promise<void>;
}

export interface Dir extends AsyncIterable<fs.Dirent> {
  readonly path: string;
  read(): Promise<fs.Dirent | null>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

type VolumeCall =
  | 'access'
  | 'appendFile'
  | 'chmod'
  | 'chown'
  | 'copyFile'
  | 'cp'
  | 'lchown'
  | 'link'
  | 'lstat'
  | 'lutimes'
  | 'mkdir'
  | 'mkdtemp'
  | 'readdir'
  | 'readFile'
  | 'readlink'
  | 'realpath'
  | 'rename'
  | 'rm'
  | 'rmdir'
  | 'stat'
  | 'statfs'
  | 'symlink'
  | 'truncate'
  | 'unlink'
  | 'utimes'
  | 'writeFile';

interface XattrOptions {
  /** Acts on a symlink itself. */
  noFollow?: boolean;
}

/** An open image. Its calls are those of `node:fs/promises`, on paths inside the image. */
export interface Volume
  extends Pick<typeof promises, VolumeCall>, Pick<typeof fs, 'createReadStream' | 'createWriteStream'> {
  /** Also true if the image has a feature that cannot be written, or has turned out to be damaged. */
  readonly readOnly: boolean;
  open(path: fs.PathLike, flags?: string | number, mode?: fs.Mode): Promise<FileHandle>;
  opendir(path: fs.PathLike, options?: fs.OpenDirOptions): Promise<Dir>;
  /** `mode` includes the type, such as `S_IFCHR`. A device's number may also be given as `stat` does in `rdev`. */
  mknod(path: fs.PathLike, mode: number, device?: { major: number; minor: number } | number): Promise<void>;
  /** Fails with ENODATA if there is no such attribute. */
  getxattr(path: fs.PathLike, name: string | Buffer, options?: XattrOptions): Promise<Buffer>;
  getxattr(
    path: fs.PathLike,
    name: string | Buffer,
    options: BufferEncoding | (XattrOptions & { encoding: BufferEncoding }),
  ): Promise<string>;
  listxattr(path: fs.PathLike, options?: XattrOptions): Promise<string[]>;
  listxattr(
    path: fs.PathLike,
    options: 'buffer' | (XattrOptions & { encoding: 'buffer' }),
  ): Promise<Buffer[]>;
  /** With `create` it fails if the attribute exists, and with `replace` unless it does. */
  setxattr(
    path: fs.PathLike,
    name: string | Buffer,
    value: string | NodeJS.ArrayBufferView,
    options?: XattrOptions & { create?: boolean; replace?: boolean },
  ): Promise<void>;
  removexattr(path: fs.PathLike, name: string | Buffer, options?: XattrOptions): Promise<void>;
  /** Makes every change so far durable. */
  sync(): Promise<void>;
  /** Waits for the calls made so far, closes every file, and leaves the image clean and free. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
