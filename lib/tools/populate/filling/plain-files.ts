/**
 * Encodes the inode that most files get: regular, with one name, no attributes and at most one extent.
 * Millions may be written, so this changes a few words of a template where `Inode` would set each field.
 */
import { endianness } from 'node:os';
import { crc32cWord } from '../../../layout/checksum.js';
import type { Geometry } from '../../../layout/geometry.js';
import { writeExtentRoot } from '../../../layout/inodes/extent.js';
import {
  BASE_INODE_SIZE,
  Inode,
  INODE_FLAG,
  SECTOR_SIZE,
  type Timestamp,
} from '../../../layout/inodes/inode.js';
import { crc32cWords } from '../../../layout/word-checksum.js';
import type { TreeNode } from '../../../tree.js';

/** The fields of `Inode` and `ExtentNode`, as numbers of words. Two names are a word's low and high halves. */
const WORD = {
  modeAndUid: 0,
  size: 1,
  atime: 2,
  mtime: 4,
  gidAndLinks: 6,
  sectors: 7,
  magicAndExtents: 10,
  extentLength: 14,
  extentStart: 15,
  highUidAndGid: 30,
  checksum: 31,
  extraSizeAndChecksum: 32,
  mtimeExtra: 34,
  atimeExtra: 35,
};
const LOW_HALF = 0xffff;
const IS_LITTLE_ENDIAN = endianness() === 'LE';
export const GENERATION = 1;

const fitsWord = ({ seconds }: Timestamp): boolean => (seconds | 0) === seconds;

export class PlainFiles {
  private readonly words: Int32Array;
  private readonly bytes: Buffer;

  constructor(
    private readonly geometry: Geometry,
    private readonly now: Timestamp,
  ) {
    this.words = new Int32Array(geometry.inodeSize / Int32Array.BYTES_PER_ELEMENT);
    this.bytes = Buffer.from(this.words.buffer);
    const template = new Inode(0, this.bytes, undefined);
    template.reset(0, GENERATION, now);
    template.flags = INODE_FLAG.extents;
    writeExtentRoot(template.blockArea, []);
  }

  /** Whether the node's status can be written here. Its data is the caller's concern. */
  suits({ xattrs, mtime = this.now, atime = mtime }: TreeNode): boolean {
    return IS_LITTLE_ENDIAN && !xattrs && fitsWord(mtime) && fitsWord(atime);
  }

  /** The result is good until the next call. `start` is 0 for an empty file. */
  encode(number: number, node: TreeNode, size: number, start: number): Buffer {
    const { words } = this;
    const { blockSize, inodeSize, checksumSeed } = this.geometry;
    const { mode, uid, gid, mtime = this.now, atime = mtime } = node;
    const length = Math.ceil(size / blockSize);
    const isWide = inodeSize > BASE_INODE_SIZE;
    words[WORD.modeAndUid] = mode | (uid << 16);
    words[WORD.gidAndLinks] = (gid & LOW_HALF) | (1 << 16);
    words[WORD.highUidAndGid] = (uid >>> 16) | (gid & ~LOW_HALF);
    words[WORD.size] = size;
    words[WORD.sectors] = (length * blockSize) / SECTOR_SIZE;
    words[WORD.atime] = atime.seconds;
    words[WORD.mtime] = mtime.seconds;
    words[WORD.magicAndExtents] = (words[WORD.magicAndExtents] & LOW_HALF) | (Math.sign(length) << 16);
    words[WORD.extentLength] = length | (Math.floor(start / 2 ** 32) << 16);
    words[WORD.extentStart] = start;
    words[WORD.checksum] = 0;
    if (isWide) {
      words[WORD.atimeExtra] = atime.nanoseconds << 2;
      words[WORD.mtimeExtra] = mtime.nanoseconds << 2;
      words[WORD.extraSizeAndChecksum] &= LOW_HALF;
    }
    if (checksumSeed !== undefined) {
      const seed = crc32cWord(crc32cWord(checksumSeed, number), GENERATION);
      const checksum = crc32cWords(seed, words, 0, words.length);
      words[WORD.checksum] = checksum & LOW_HALF;
      if (isWide) words[WORD.extraSizeAndChecksum] |= checksum & ~LOW_HALF;
    }
    return this.bytes;
  }
}
