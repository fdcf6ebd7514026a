/** Tells what an image holds from its first bytes, so that a refusal can name it and say what to do. */
import { Superblock, SUPERBLOCK_MAGIC, SUPERBLOCK_OFFSET } from '../layout/superblock.js';

/** Every signature lies within this many bytes of the start. */
export const SIGNATURE_SPAN = 68 * 1024;

/** The formats that hold a disk, by QEMU's names where it has one. */
export type Container = 'qcow2' | 'vmdk' | 'vhdx' | 'vpc' | 'vdi' | 'android';

export interface Format {
  /** Completes "the image is ...". */
  readonly name: string;
  readonly hint: string;
  readonly container?: Container;
}

export const EXT: Format = { name: 'an ext filesystem', hint: '' };

type Signature = readonly [offset: number, magic: string];

const format = (name: string, hint: string, ...signatures: Signature[]) => ({ name, hint, signatures });
const compressed = (tool: string, magic: string) =>
  format(`compressed with ${tool}`, `unpack it first with \`${tool} -dk\``, [0, magic]);
const container = (id: Container, name: string, ...signatures: Signature[]) => ({
  ...format(name, 'it opens only as a file of its own', ...signatures),
  container: id,
});

const FOREIGN = [
  compressed('gzip', '\x1f\x8b\x08'),
  compressed('xz', '\xfd7zXZ\0'),
  compressed('zstd', '\x28\xb5\x2f\xfd'),
  compressed('bzip2', 'BZh'),
  compressed('lz4', '\x04\x22\x4d\x18'),
  format('a zip archive', 'unpack it first with unzip', [0, 'PK\x03\x04']),
  format('a 7z archive', 'unpack it first with `7z x`', [0, '7z\xbc\xaf\x27\x1c']),
  format('a tar archive', 'unpack it first with `tar -xf`', [257, 'ustar']),
  container('qcow2', 'a qcow2 virtual disk', [0, 'QFI\xfb']),
  container('vmdk', 'a VMDK virtual disk', [0, 'KDMV'], [0, '# Disk DescriptorFile']),
  container('vhdx', 'a VHDX virtual disk', [0, 'vhdxfile']),
  container('vpc', 'a VHD virtual disk', [0, 'conectix']),
  container('vdi', 'a VDI virtual disk', [64, '\x7f\x10\xda\xbe']),
  container('android', 'an Android sparse image', [0, '\x3a\xff\x26\xed']),
  format('encrypted with LUKS', 'unlock it with `cryptsetup open` and use the device in /dev/mapper', [
    0,
    'LUKS\xba\xbe',
  ]),
  format(
    'an LVM physical volume',
    'attach it with losetup, run `vgchange -ay` and use a device in /dev/mapper',
    ...[0, 512, 1024, 1536].map((offset): Signature => [offset, 'LABELONE']),
  ),
  format('an exFAT filesystem', 'mount it with exfat-fuse', [3, 'EXFAT   ']),
  format('an NTFS filesystem', 'mount it with ntfs-3g', [3, 'NTFS    ']),
  format('a FAT filesystem', 'use mtools or `mount -t vfat`', [54, 'FAT1'], [54, 'FAT     '], [82, 'FAT32']),
  format('an XFS filesystem', 'use `mount -t xfs` or guestmount', [0, 'XFSB']),
  format('a squashfs filesystem', 'use squashfuse or unsquashfs', [0, 'hsqs']),
  format('an EROFS filesystem', 'use erofsfuse', [1024, '\xe2\xe1\xf5\xe0']),
  format('an F2FS filesystem', 'use `mount -t f2fs`', [1024, '\x10\x20\xf5\xf2']),
  format('a btrfs filesystem', 'use `mount -t btrfs` or `btrfs restore`', [65600, '_BHRfS_M']),
  format('an ISO 9660 filesystem', 'use fuseiso or `bsdtar -xf`', [32769, 'CD001']),
  format(
    'swap space',
    'it holds no files',
    ...[4096, 16384, 65536].map((pageSize): Signature => [pageSize - 10, 'SWAPSPACE2']),
  ),
];

/** `head` is the first SIGNATURE_SPAN bytes. Ext comes first, since its files may hold any other signature. */
export function identify(head: Buffer): Format | undefined {
  if (new Superblock(head, SUPERBLOCK_OFFSET).magic === SUPERBLOCK_MAGIC) return EXT;
  return identifyForeign(head);
}

export function identifyForeign(head: Buffer): Format | undefined {
  return FOREIGN.find(({ signatures }) =>
    signatures.some(([offset, magic]) => head.toString('latin1', offset, offset + magic.length) === magic),
  );
}
