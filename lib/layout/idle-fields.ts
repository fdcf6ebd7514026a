/** Fields that the driver never uses. A checker must know them, because other drivers act on them. */

import { bytes, struct, u16, u32, u8 } from './struct.js';
import type { Xattr } from './inodes/xattr.js';

export const BAD_BLOCKS_INODE = 1;
export const USER_QUOTA_INODE = 3;
export const GROUP_QUOTA_INODE = 4;
export const BOOT_LOADER_INODE = 5;

/** A compatible feature that lets a directory own blocks past its size. */
export const DIRECTORY_PREALLOCATION = 0x1;

/** A compatible feature that lets inodes have the flag `afs`. */
export const AFS_INODES = 0x2;

/** Flags that mean something only with a feature that we do not write. */
export const FOREIGN_INODE_FLAG = {
  afs: 0x2000,
  verity: 0x100000,
} as const;

export class IdleSuperblockFields extends struct({
  journalUuid: bytes(0xd0, 16),
  journalDevice: u32(0xe4),
  userQuotaInode: u32(0x240),
  groupQuotaInode: u32(0x244),
  projectQuotaInode: u32(0x26c),
  directoryPreallocation: u8(0xcd),
}) {}

export class IdleInodeFields extends struct({ fragmentAddress: u32(0x70) }) {}

const XATTR_ENTRY_SIZE = 16;

/** Where an attribute that was read from the disk says its value is, even if that is empty. */
export function storedValueOffset({ suffix }: Xattr): number {
  return u16(0x2).read(Buffer.from(suffix.buffer, suffix.byteOffset - XATTR_ENTRY_SIZE, XATTR_ENTRY_SIZE), 0);
}
