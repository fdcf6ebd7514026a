/**
 * One directory's blocks, by their position in it. A block is checked once, as it enters the cache,
 * so the code above may trust its chain of records. Its contents say which checksum it carries,
 * because a block of names can become the index root while it is cached.
 */
import type { Block, BlockCodec } from '../../cache/block-cache.js';
import { CorruptionError, InodefsError, UnsupportedError } from '../../errors.js';
import { entriesChecksum, findTail, recordFault } from '../../layout/directories/entry.js';
import { IndexNode, IndexRoot } from '../../layout/directories/hash-index.js';
import { INODE_FLAG, type Inode } from '../../layout/inodes/inode.js';
import { nameHash, type NameHash } from '../../layout/directories/name-hash.js';
import type { Superblock } from '../../layout/superblock.js';
import { appendBlock, blockMap } from '../maps/block-map.js';
import { dropInlineData, inlineDirectory, isInline } from '../files/inline-data.js';
import type { Store } from '../files/store.js';
import { encryptedNaming, exactNaming, foldedNaming, type Naming } from './naming.js';

/** Without large_dir. */
const MAX_DIRECTORY_SIZE = 2 ** 31 - 1;

function damaged(directory: number, fault: string): CorruptionError {
  return new CorruptionError(`directory inode ${directory} is damaged: ${fault}`);
}

function checksumFault(data: Buffer, seed: number | undefined, carriesHashes: boolean): string | undefined {
  if (seed === undefined) return undefined;
  const tail = findTail(data);
  const node = new IndexNode(data);
  if (!tail && !node.wellFormed(true, carriesHashes)) return 'it has no checksum';
  const intact = tail ? tail.checksum === entriesChecksum(data, seed) : node.intact(seed);
  return intact ? undefined : 'its checksum is wrong';
}

function directoryCodec(inode: Inode, superblock: Superblock): BlockCodec {
  const { number: directory, checksumSeed: seed, carriesHashes } = inode;
  const encrypted = inode.hasFlag(INODE_FLAG.encrypted);
  return {
    kind: `names of inode ${directory}`,
    verify(data, number) {
      const fault =
        recordFault(data, superblock.inodeCount, encrypted) ?? checksumFault(data, seed, carriesHashes);
      if (fault) throw damaged(directory, `in block ${number}, ${fault}`);
    },
    seal(data) {
      if (seed === undefined) return;
      const tail = findTail(data);
      if (tail) tail.checksum = entriesChecksum(data, seed);
      else new IndexNode(data).seal(seed);
    },
  };
}

/** Where a search ended: at the name, or without `at` in the block that it would go to. */
export interface Place {
  readonly logical: number;
  readonly at: number | undefined;
}

export class DirectoryBlocks {
  readonly checksumSeed: number | undefined;
  readonly codec: BlockCodec;
  readonly naming: Naming;
  private hashOfBytes: NameHash | undefined = undefined;
  /** Kept by `directoryHash`. */
  hash: NameHash | undefined = undefined;
  /** The last search, until the names change. Every change follows a search for the same name. */
  sought: string | undefined = undefined;
  found: Place | undefined = undefined;

  /** One object serves an inode for as long as that is cached. Undoing a change drops both. */
  static of(volume: Store, inode: Inode): DirectoryBlocks {
    return (inode.names ??= new DirectoryBlocks(volume, inode)) as DirectoryBlocks;
  }

  /** For a change of flags, on which the naming depends. */
  static forget(inode: Inode): void {
    inode.names = undefined;
  }

  constructor(
    readonly volume: Store,
    readonly inode: Inode,
  ) {
    if (!inode.isDirectory) throw new InodefsError('ENOTDIR', `inode ${inode.number} is not a directory`);
    if (!Number.isInteger(this.count) || this.count > volume.superblock.blockCount) {
      throw this.damaged(`its size of ${inode.size} bytes is impossible`);
    }
    this.checksumSeed = inode.checksumSeed;
    this.codec = directoryCodec(inode, volume.superblock);
    if (inode.hasFlag(INODE_FLAG.casefolded) && !volume.superblock.has('casefold'))
      throw this.damaged('it is case-insensitive, but casefold is off');
    if (inode.hasFlag(INODE_FLAG.encrypted)) this.naming = encryptedNaming(this);
    else this.naming = inode.foldsNames ? foldedNaming(this) : exactNaming(this);
  }

  get count(): number {
    return isInline(this.inode) ? 1 : this.inode.size / this.volume.blockSize;
  }

  get indexed(): boolean {
    return this.inode.hasFlag(INODE_FLAG.index) && this.volume.superblock.has('dir_index');
  }

  /** Whether the directory gets an index when it outgrows its block. */
  get indexable(): boolean {
    return this.count === 1 && this.volume.superblock.has('dir_index');
  }

  get listsByHash(): boolean {
    return this.indexed || this.indexable;
  }

  get carriesHashes(): boolean {
    return this.inode.carriesHashes;
  }

  /** The function that the index is built on, or will be. */
  get byteHash(): NameHash {
    if (this.hashOfBytes) return this.hashOfBytes;
    const { hashSeed, newIndexHashVersion, hashesSigned } = this.volume.superblock;
    const version = this.indexed ? new IndexRoot(this.read(0).data).hashVersion : newIndexHashVersion;
    const hash = nameHash(version, hashSeed, hashesSigned);
    if (hash) return (this.hashOfBytes = hash);
    throw new UnsupportedError(`directory inode ${this.inode.number} uses the unknown hash ${version}`);
  }

  damaged(fault: string): CorruptionError {
    return damaged(this.inode.number, fault);
  }

  full(): InodefsError {
    return new InodefsError('ENOSPC', `directory inode ${this.inode.number} cannot hold more names`);
  }

  /** The number to store as an entry's type. */
  recordedType(inode: Inode): number {
    return this.volume.superblock.has('filetype') ? inode.type : 0;
  }

  /** An inline directory reads as a copy, which must not be changed. */
  read(logical: number): Block {
    if (isInline(this.inode)) {
      const data = Buffer.alloc(this.volume.blockSize);
      inlineDirectory(this.volume, this.inode).copyTo(data, this.recordedType(this.inode));
      return { number: 0, data, codec: undefined };
    }
    const physical = logical < this.count && blockMap(this.volume, this.inode).lookup(logical, 1).physical;
    if (!physical) throw this.damaged(`its block ${logical} is missing`);
    return this.volume.cache.read(physical, this.codec);
  }

  /** The blocks from `first` on, in order, without the holes. */
  *scan(first = 0): Generator<{ logical: number; block: Block }> {
    if (isInline(this.inode)) {
      if (first === 0) yield { logical: 0, block: this.read(0) };
      return;
    }
    const map = blockMap(this.volume, this.inode);
    for (let logical = first; logical < this.count;) {
      const { physical, length } = map.lookup(logical, this.count - logical);
      for (let index = 0; physical !== 0 && index < length; index++) {
        yield { logical: logical + index, block: this.volume.cache.read(physical + index, this.codec) };
      }
      logical += length;
    }
  }

  /** Call before changing the block. */
  modify(block: Block): void {
    this.volume.cache.modify(block);
  }

  /** Moves an inline directory to a block. */
  leaveInode(): void {
    const { data } = this.read(0);
    dropInlineData(this.volume, this.inode);
    this.inode.size = 0;
    data.copy(this.append().data);
  }

  /** Adds a zeroed block, which the caller must format. */
  append(): { logical: number; data: Buffer } {
    const { volume, inode, count } = this;
    if (inode.size + volume.blockSize > MAX_DIRECTORY_SIZE && !volume.superblock.has('large_dir')) {
      throw this.full();
    }
    volume.modify(inode);
    return { logical: count, data: volume.cache.create(appendBlock(volume, inode), this.codec).data };
  }
}
