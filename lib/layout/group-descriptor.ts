/** A block group's descriptor: where its bitmaps and inode table are, and what is free in it. */
import { checksumWithout, crc16, crc32c, crc32cWord } from './checksum.js';
import type { Geometry } from './geometry.js';
import { split, struct, u16, u32 } from './struct.js';
import type { Superblock } from './superblock.js';

export const GROUP_FLAG = { inodesUninitialized: 1, blocksUninitialized: 2, tableZeroed: 4 } as const;

export type BitmapKind = 'block' | 'inode';

const fields = {
  blockBitmap: split(u32(0x0), u32(0x20)),
  inodeBitmap: split(u32(0x4), u32(0x24)),
  inodeTable: split(u32(0x8), u32(0x28)),
  freeBlocks: split(u16(0xc), u16(0x2c)),
  freeInodes: split(u16(0xe), u16(0x2e)),
  directories: split(u16(0x10), u16(0x30)),
  flags: u16(0x12),
  blockBitmapChecksum: split(u16(0x18), u16(0x38)),
  inodeBitmapChecksum: split(u16(0x1a), u16(0x3a)),
  /** How many inodes at the end of the table have never been used, and may hold anything. */
  unusedInodes: split(u16(0x1c), u16(0x32)),
  checksum: u16(0x1e),
};

const CHECKSUM_END = fields.checksum.offset + 2;

/** A view of exactly `geometry.descriptorSize` bytes. */
export class GroupDescriptor extends struct(fields) {
  /** The `index`th of those in `table`. */
  static within(table: Buffer, index: number, { descriptorSize }: Geometry): GroupDescriptor {
    return new GroupDescriptor(table.subarray(index * descriptorSize, (index + 1) * descriptorSize));
  }

  /** The value for `checksum`; undefined where descriptors have none. */
  computeChecksum(group: number, superblock: Superblock, { checksumSeed }: Geometry): number | undefined {
    const { bytes } = this;
    if (checksumSeed !== undefined) {
      return checksumWithout(fields.checksum, crc32cWord(checksumSeed, group), bytes) & 0xffff;
    }
    if (!superblock.has('uninit_bg')) return undefined;
    const number = Buffer.alloc(4);
    number.writeUInt32LE(group);
    const around = [bytes.subarray(0, fields.checksum.offset), bytes.subarray(CHECKSUM_END)];
    return [superblock.uuid, number, ...around].reduce(crc16, 0xffff);
  }

  seal(group: number, superblock: Superblock, geometry: Geometry): void {
    this.checksum = this.computeChecksum(group, superblock, geometry) ?? this.checksum;
  }

  /** Records a bitmap's checksum. The descriptor must be sealed afterwards. */
  sealBitmap(kind: BitmapKind, bitmap: Buffer, geometry: Geometry): void {
    this[`${kind}BitmapChecksum`] = this.bitmapChecksum(kind, bitmap, geometry);
  }

  matchesBitmap(kind: BitmapKind, bitmap: Buffer, geometry: Geometry): boolean {
    return this[`${kind}BitmapChecksum`] === this.bitmapChecksum(kind, bitmap, geometry);
  }

  private bitmapChecksum(kind: BitmapKind, bitmap: Buffer, geometry: Geometry): number {
    if (geometry.checksumSeed === undefined) return this[`${kind}BitmapChecksum`];
    const checksum = crc32c(
      geometry.checksumSeed,
      bitmap.subarray(0, (kind === 'block' ? geometry.clustersPerGroup : geometry.inodesPerGroup) / 8),
    );
    return geometry.descriptorSize > 32 ? checksum : checksum & 0xffff;
  }
}
