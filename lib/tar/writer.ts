/**
 * Encodes what comes before a tar member's data: a ustar header, and before that a pax header only
 * for what ustar cannot say. Names are strings of one character a byte.
 */
import { isUtf8 } from 'node:buffer';
import { parseAcl } from '../layout/inodes/acl.js';
import { type DeviceNumber, FILE_TYPE_MASK, type Timestamp } from '../layout/inodes/inode.js';
import { MEMBER, OCTAL_LIMIT, TAR_BLOCK, TAR_NAME_LENGTH, TarHeader, tarPadding } from './header.js';
import { ACL_RECORDS, encodeRecord, formatAclText, formatTime } from './pax.js';
import { type PaxRecord, xattrRecord } from './pax.js';
import { bytesOf, type Range } from '../tree.js';

export interface MemberDescription {
  readonly path: string;
  readonly type: string;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly mtime: Timestamp;
  readonly atime: Timestamp;
  readonly xattrs: ReadonlyMap<string, Buffer>;
  readonly target?: string;
  readonly device?: DeviceNumber;
  readonly size?: number;
  /** The parts of a file that will follow, one after the other. */
  readonly ranges?: readonly Range[];
}

/** What a reader that does not know the extension would call its file. */
const EXTENSION_NAME = './PaxHeader';
const SPARSE_NAME = './GNUSparseFile.0/';

export function encodeMember(member: MemberDescription): Buffer {
  const { type, mode, mtime, atime, target = '', device, size = 0, ranges = [] } = member;
  const parts: Buffer[] = [];
  const records: PaxRecord[] = [];
  let { path } = member;

  let stored = ranges.reduce((sum, { length }) => sum + length, 0);
  let map: Buffer = Buffer.alloc(0);
  if (stored < size) {
    // GNU tar takes the size from the last range, so a final hole needs an empty one.
    const numbers = [...ranges.flatMap(({ start, length }) => [start, length]), size, 0];
    map = padded(`${numbers.length / 2}\n${numbers.join('\n')}\n`);
    stored += map.length;
    records.push(['GNU.sparse.major', '1'], ['GNU.sparse.minor', '0']);
    records.push(['GNU.sparse.name', path], ['GNU.sparse.realsize', String(size)]);
    path = (SPARSE_NAME + path.slice(path.lastIndexOf('/') + 1).replace(/[^\w-]/g, '_')).slice(
      0,
      TAR_NAME_LENGTH,
    );
  }

  // A pax path is meant to be UTF-8. GNU's own extension takes any bytes.
  const name = (text: string, key: string, longType: string): string => {
    if (text.length <= TAR_NAME_LENGTH) return text;
    if (isUtf8(bytesOf(text))) records.push([key, text]);
    else parts.push(...extension(longType, `${text}\0`));
    return text.slice(0, TAR_NAME_LENGTH);
  };
  const number = (value: number, key: string, limit: number): number => {
    if (value < limit) return value;
    records.push([key, String(value)]);
    return 0;
  };
  const seconds = Math.min(Math.max(mtime.seconds, 0), OCTAL_LIMIT.time - 1);
  if (formatTime(mtime) !== String(seconds)) records.push(['mtime', formatTime(mtime)]);
  if (formatTime(atime) !== formatTime(mtime)) records.push(['atime', formatTime(atime)]);
  for (const [xattr, value] of member.xattrs) {
    records.push(xattrRecord(xattr, value));
    const aclKey = ACL_RECORDS.get(xattr);
    if (aclKey) records.push([aclKey, formatAclText(parseAcl(value, 'xattr')!)]);
  }
  const own = header({
    type,
    name: name(path, 'path', MEMBER.longName),
    target: name(target, 'linkpath', MEMBER.longTarget),
    mode: mode & ~FILE_TYPE_MASK,
    uid: number(member.uid, 'uid', OCTAL_LIMIT.id),
    gid: number(member.gid, 'gid', OCTAL_LIMIT.id),
    size: number(stored, 'size', OCTAL_LIMIT.size),
    mtime: seconds,
    ...device,
  });
  if (records.length > 0) parts.unshift(...extension(MEMBER.pax, records.map(encodeRecord).join('')));
  return Buffer.concat([...parts, own, map]);
}

function padded(text: string): Buffer {
  return Buffer.concat([bytesOf(text)], text.length + tarPadding(text.length));
}

function extension(type: string, text: string): Buffer[] {
  const fields = { type, name: EXTENSION_NAME, mode: 0o644, uid: 0, gid: 0, size: text.length, mtime: 0 };
  return [header(fields), padded(text)];
}

function header(fields: Partial<TarHeader>): Buffer {
  const result = Object.assign(new TarHeader(Buffer.alloc(TAR_BLOCK)), fields);
  result.seal();
  return result.bytes;
}
