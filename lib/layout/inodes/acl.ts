/**
 * POSIX access control lists, in their two encodings: that of the xattr system calls, and the
 * disk's, which leaves out the id where an entry names nobody.
 */
import { NO_ID } from './inode.js';
import { struct, u16, u32 } from '../struct.js';

/** In the order that a list must have. */
export const ACL_TAG = {
  owner: 0x1,
  user: 0x2,
  owningGroup: 0x4,
  group: 0x8,
  mask: 0x10,
  other: 0x20,
} as const;

export interface AclEntry {
  readonly tag: number;
  /** Read, write and execute, as in a mode. */
  readonly permissions: number;
  /** Meaningful for a named user or group. */
  readonly id: number;
}

export type Acl = readonly AclEntry[];
export type AclEncoding = 'disk' | 'xattr';

const VERSION = { disk: 1, xattr: 2 };
const HEADER_SIZE = 4;
const SHORT_ENTRY_SIZE = 4;
const ENTRY_SIZE = 8;
const TAGS: readonly number[] = Object.values(ACL_TAG);

class Entry extends struct({ tag: u16(0), permissions: u16(2), id: u32(4) }) {}

const isNamed = (tag: number): boolean => tag === ACL_TAG.user || tag === ACL_TAG.group;
const entrySize = (tag: number, encoding: AclEncoding): number =>
  encoding === 'xattr' || isNamed(tag) ? ENTRY_SIZE : SHORT_ENTRY_SIZE;

/** Undefined unless `bytes` hold a valid list, or one without entries. */
export function parseAcl(bytes: Buffer, encoding: AclEncoding): Acl | undefined {
  if (bytes.length < HEADER_SIZE || bytes.readUInt32LE(0) !== VERSION[encoding]) return undefined;
  const acl: AclEntry[] = [];
  for (const entry = new Entry(bytes, HEADER_SIZE); entry.at < bytes.length;) {
    const left = bytes.length - entry.at;
    if (left < SHORT_ENTRY_SIZE || left < entrySize(entry.tag, encoding)) return undefined;
    const { tag, permissions } = entry;
    acl.push({ tag, permissions, id: isNamed(tag) ? entry.id : NO_ID });
    entry.at += entrySize(tag, encoding);
  }
  return acl.length === 0 || isValid(acl) ? acl : undefined;
}

export function encodeAcl(acl: Acl, encoding: AclEncoding): Buffer {
  const entry = new Entry(Buffer.alloc(HEADER_SIZE + acl.length * ENTRY_SIZE), HEADER_SIZE);
  entry.bytes.writeUInt32LE(VERSION[encoding]);
  for (const { tag, permissions, id } of acl) {
    const size = entrySize(tag, encoding);
    Object.assign(entry, { tag, permissions }, size === ENTRY_SIZE && { id });
    entry.at += size;
  }
  return entry.bytes.subarray(0, entry.at);
}

function isValid(acl: Acl): boolean {
  const has = (wanted: number) => acl.some(({ tag }) => tag === wanted);
  const inOrder = (tag: number, before = 0) => tag > before || (tag === before && isNamed(tag));
  return (
    acl.every(({ tag }, index) => TAGS.includes(tag) && inOrder(tag, acl[index - 1]?.tag)) &&
    acl.every(({ tag, permissions, id }) => permissions <= 0o7 && !(isNamed(tag) && id === NO_ID)) &&
    [ACL_TAG.owner, ACL_TAG.owningGroup, ACL_TAG.other].every(has) &&
    (has(ACL_TAG.mask) || !acl.some(({ tag }) => isNamed(tag)))
  );
}
