/** The FUSE wire format, version 7.33 with two later requests, on little-endian machines. Structures only: no I/O. */
import { i64, message, u16, u32 } from './fields.js';

export const PROTOCOL = { major: 7, minor: 33 } as const;
/** Older kernels expect a shorter reply to INIT. */
export const OLDEST_MINOR = 23;
/** From here on, the kernel checks the caller's right to change an inode's flags. */
export const CHECKS_FLAGS_MINOR = 34;
/** From here on, the kernel writes back and drops cached pages before a write that passes its cache by. */
export const DIRECT_WRITES_MINOR = 39;
export const ROOT_NODE = 1;
export const PAGE_SIZE = 4096;
export const MAX_TRANSFER = 1024 * 1024;

export const OPCODE = {
  lookup: 1,
  forget: 2,
  getattr: 3,
  setattr: 4,
  readlink: 5,
  symlink: 6,
  mknod: 8,
  mkdir: 9,
  unlink: 10,
  rmdir: 11,
  rename: 12,
  link: 13,
  open: 14,
  read: 15,
  write: 16,
  statfs: 17,
  release: 18,
  fsync: 20,
  setxattr: 21,
  getxattr: 22,
  listxattr: 23,
  removexattr: 24,
  init: 26,
  opendir: 27,
  readdir: 28,
  releasedir: 29,
  fsyncdir: 30,
  access: 34,
  create: 35,
  destroy: 38,
  ioctl: 39,
  batchForget: 42,
  fallocate: 43,
  readdirplus: 44,
  rename2: 45,
  lseek: 46,
  copyFileRange: 47,
  tmpfile: 51,
  statx: 52,
} as const;

/** Asynchronous direct I/O is left out: the kernel would neither sync it nor keep its cache in step. */
export const INIT_FLAG = {
  asyncRead: 1 << 0,
  fileHandles: 1 << 4,
  bigWrites: 1 << 5,
  dontMask: 1 << 6,
  ioctlOnDirectories: 1 << 11,
  readdirplus: 1 << 13,
  readdirplusAuto: 1 << 14,
  noOpen: 1 << 17,
  parallelDirectoryOperations: 1 << 18,
  posixAcl: 1 << 20,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  noOpendir: 1 << 24,
  clearsSetIds: 1 << 28,
  longSetxattr: 1 << 29,
} as const;

export const SETATTR_FLAG = {
  mode: 1 << 0,
  uid: 1 << 1,
  gid: 1 << 2,
  size: 1 << 3,
  atime: 1 << 4,
  mtime: 1 << 5,
  atimeNow: 1 << 7,
  mtimeNow: 1 << 8,
  clearSetIds: 1 << 11,
} as const;

export const OPEN_FLAG = { direct: 1 << 0, keepCache: 1 << 1 } as const;
export const RENAME_FLAG = { noReplace: 1 << 0, exchange: 1 << 1, whiteout: 1 << 2 } as const;
export const WRITE_FLAG = { fromCache: 1 << 0, clearSetIds: 1 << 2 } as const;
export const SETXATTR_FLAG = { clearSetGid: 1 << 0 } as const;
export const FALLOCATE_FLAG = { keepSize: 0x1, punchHole: 0x2, zeroRange: 0x10 } as const;
/** The only other seek that reaches us is for a hole. */
export const SEEK_DATA = 3;

/** The commands behind lsattr, chattr and fstrim. The kernel uses both pairs, whichever the program chose. */
export const IOCTL = {
  getFlags: 0x80086601,
  setFlags: 0x40086602,
  getFlags32: 0x80046601,
  setFlags32: 0x40046602,
  getExtendedFlags: 0x801c581f,
  setExtendedFlags: 0x401c5820,
  trim: 0xc0185879,
} as const;
export const EXTENDED_FLAG = {
  immutable: 0x8,
  appendOnly: 0x10,
  sync: 0x20,
  noAtime: 0x40,
  noDump: 0x80,
} as const;

/** The request's identifier is opaque and uses all 64 bits, so it travels as two words. */
const identifier = { uniqueLow: u32(8), uniqueHigh: u32(12) };

export const InHeader = message(40, {
  length: u32(0),
  opcode: u32(4),
  ...identifier,
  node: i64(16),
  uid: u32(24),
  gid: u32(28),
  process: u32(32),
});
export const OutHeader = message(16, { length: u32(0), error: u32(4), ...identifier });

const version = { major: u32(0), minor: u32(4), maxReadahead: u32(8), flags: u32(12) };
export const InitIn = message(16, version);
export const InitOut = message(64, {
  ...version,
  maxBackground: u16(16),
  congestionThreshold: u16(18),
  maxWrite: u32(20),
  timeGranularity: u32(24),
  maxPages: u16(28),
});

export const Attributes = message(88, {
  inode: i64(0),
  size: i64(8),
  sectors: i64(16),
  atime: i64(24),
  mtime: i64(32),
  ctime: i64(40),
  atimeNanoseconds: u32(48),
  mtimeNanoseconds: u32(52),
  ctimeNanoseconds: u32(56),
  mode: u32(60),
  linkCount: u32(64),
  uid: u32(68),
  gid: u32(72),
  device: u32(76),
  blockSize: u32(80),
});
/** `Attributes` follow each of these two. */
export const EntryOut = message(40, {
  node: i64(0),
  generation: i64(8),
  entrySeconds: i64(16),
  attributeSeconds: i64(24),
});
export const AttributesOut = message(16, { attributeSeconds: i64(0) });

export const STATX_FIELDS = { basic: 0x7ff, birthTime: 0x800 } as const;
export const StatxOut = message(288, {
  attributeSeconds: i64(0),
  fields: u32(32),
  blockSize: u32(36),
  linkCount: u32(48),
  uid: u32(52),
  gid: u32(56),
  mode: u16(60),
  inode: i64(64),
  size: i64(72),
  sectors: i64(80),
  atime: i64(96),
  atimeNanoseconds: u32(104),
  birthTime: i64(112),
  birthTimeNanoseconds: u32(120),
  ctime: i64(128),
  ctimeNanoseconds: u32(136),
  mtime: i64(144),
  mtimeNanoseconds: u32(152),
  major: u32(160),
  minor: u32(164),
});

export const SetattrIn = message(88, {
  valid: u32(0),
  size: i64(16),
  atime: i64(32),
  mtime: i64(40),
  atimeNanoseconds: u32(56),
  mtimeNanoseconds: u32(60),
  mode: u32(68),
  uid: u32(76),
  gid: u32(80),
});

export const AccessIn = message(8, { wanted: u32(0) });
/** A message that the kernel has not asked for has identifier 0, and its kind in place of the error. */
export const INVALIDATE_INODE = 2;
export const InvalidateInodeOut = message(24, { node: i64(0), position: i64(8), length: i64(16) });
export const ForgetIn = message(8, { count: i64(0) });
export const BatchForgetIn = message(8, { count: u32(0) });
export const ForgetOne = message(16, { node: i64(0), count: i64(8) });
export const MknodIn = message(16, { mode: u32(0), device: u32(4), umask: u32(8) });
export const MkdirIn = message(8, { mode: u32(0), umask: u32(4) });
export const CreateIn = message(16, { openFlags: u32(0), mode: u32(4), umask: u32(8) });
export const LinkIn = message(8, { node: i64(0) });
export const RenameIn = message(8, { newParent: i64(0) });
export const Rename2In = message(16, { newParent: i64(0), flags: u32(8) });
export const OpenOut = message(16, { handle: u32(0), flags: u32(8) });
/** Opens a read, a write and a directory listing alike. */
export const TransferIn = message(40, {
  handle: u32(0),
  position: i64(8),
  length: u32(16),
  flags: u32(20),
  openFlags: u32(32),
});
export const WriteOut = message(8, { length: u32(0) });
export const FallocateIn = message(32, { position: i64(8), length: i64(16), flags: u32(24) });
export const LseekIn = message(24, { position: i64(8), whence: u32(16) });
export const LseekOut = message(8, { position: i64(0) });
export const CopyFileRangeIn = message(56, {
  position: i64(8),
  targetNode: i64(16),
  targetPosition: i64(32),
  length: i64(40),
});

/** The name and the value follow, after `SetxattrExtension` where that was agreed. */
export const SetxattrIn = message(8, { length: u32(0), flags: u32(4) });
export const SetxattrExtension = message(8, { flags: u32(0) });
/** The room for a value or a list. A request with none is answered with the room that it needs. */
export const XattrLength = message(8, { length: u32(0) });

/** The command's own input follows the one, and its output the other. */
export const IoctlIn = message(32, { command: u32(12) });
export const IoctlOut = message(16, {});
export const IoctlFlags = message(4, { flags: u32(0) });
export const IoctlExtendedFlags = message(28, { flags: u32(0), project: u32(12) });
/** The sizes are unsigned, so "all of it" reads as a negative one. */
export const IoctlTrim = message(24, { start: i64(0), length: i64(8), shortest: i64(16) });

export const StatfsOut = message(80, {
  blocks: i64(0),
  freeBlocks: i64(8),
  availableBlocks: i64(16),
  inodes: i64(24),
  freeInodes: i64(32),
  blockSize: u32(40),
  maxNameLength: u32(44),
  fragmentSize: u32(48),
});

/** The name follows, padded to a multiple of eight bytes. */
export const DirectoryEntry = message(24, {
  inode: i64(0),
  nextCookie: i64(8),
  nameLength: u32(16),
  type: u32(20),
});
