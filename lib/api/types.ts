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

export interface FormatOptions extends CommonOptions {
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
  blockSize?: 1024 | 2048 | 4096;
  /** The least number of inodes. */
  inodes?: number;
  label?: string;
  /** Of every file. By default as in `from`, or else the user who runs the program. */
  owner?: Owner;
  /** Overwrites an image that holds data. */
  force?: boolean;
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

/** An open image. Its calls are those of `node:fs/promises`, on paths inside the image. */
export interface Volume
  extends Pick<typeof promises, VolumeCall>, Pick<typeof fs, 'createReadStream' | 'createWriteStream'> {
  /** Also true if the image has a feature that cannot be written, or has turned out to be damaged. */
  readonly readOnly: boolean;
  open(path: fs.PathLike, flags?: string | number, mode?: fs.Mode): Promise<FileHandle>;
  opendir(path: fs.PathLike, options?: fs.OpenDirOptions): Promise<Dir>;
  /** Makes every change so far durable. */
  sync(): Promise<void>;
  /** Waits for the calls made so far, closes every file, and leaves the image clean and free. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
