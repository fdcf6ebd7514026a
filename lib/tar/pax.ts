/**
 * The records of a pax header, "LENGTH KEY=VALUE\n", and the text forms of times, extended attributes
 * and ACLs in them. Keys and values are strings of one character a byte, so that any bytes pass.
 */
import { ACL_TAG, type Acl, type AclEntry } from '../layout/inodes/acl.js';
import type { Timestamp } from '../layout/inodes/inode.js';

export type PaxRecord = readonly [key: string, value: string];

/** The records that hold an ACL as text, by the attribute that holds it in a filesystem. */
export const ACL_RECORDS = new Map([
  ['system.posix_acl_access', 'SCHILY.acl.access'],
  ['system.posix_acl_default', 'SCHILY.acl.default'],
]);

const RAW_XATTR = 'SCHILY.xattr.';
const ENCODED_XATTR = 'LIBARCHIVE.xattr.';
const SELINUX_CONTEXT = 'RHT.security.selinux';
const BILLION = 1e9;

/** Undefined if they are malformed. */
export function parseRecords(text: string): PaxRecord[] | undefined {
  const records: PaxRecord[] = [];
  const head = /(\d+) ([^=]+)=/y;
  for (let at = 0; at < text.length && text[at] !== '\0';) {
    head.lastIndex = at;
    const match = head.exec(text);
    if (!match) return undefined;
    at += Number(match[1]);
    if (at <= head.lastIndex || text[at - 1] !== '\n') return undefined;
    records.push([match[2], text.slice(head.lastIndex, at - 1)]);
  }
  return records;
}

export function encodeRecord([key, value]: PaxRecord): string {
  const rest = ` ${key}=${value}\n`;
  // The length counts its own digits.
  const digits = String(rest.length + String(rest.length).length).length;
  return `${rest.length + digits}${rest}`;
}

/** The seconds are NaN if it is malformed. */
export function parseTime(text: string): Timestamp {
  const [, sign, whole, fraction = ''] = /^(-?)(\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  const time = { seconds: Number(whole), nanoseconds: Number(fraction.padEnd(9, '0').slice(0, 9)) };
  return sign ? negate(time) : time;
}

export function formatTime(time: Timestamp): string {
  if (time.seconds < 0) return `-${formatTime(negate(time))}`;
  const nanoseconds = Math.min(time.nanoseconds, BILLION - 1);
  return nanoseconds === 0 ? `${time.seconds}` : `${time.seconds}.${String(nanoseconds).padStart(9, '0')}`;
}

function negate({ seconds, nanoseconds }: Timestamp): Timestamp {
  if (nanoseconds === 0) return { seconds: 0 - seconds, nanoseconds };
  return { seconds: -seconds - 1, nanoseconds: Math.max(0, BILLION - nanoseconds) };
}

/** libarchive writes each attribute in both forms, and only its own tells how the name is escaped. */
export function xattrsIn(records: ReadonlyMap<string, string>): Map<string, Buffer> {
  const unescape = (name: string, escapes: RegExp): string =>
    name.replace(escapes, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const xattrs = new Map<string, Buffer>();
  const context = records.get(SELINUX_CONTEXT);
  if (context) xattrs.set('security.selinux', Buffer.from(`${context}\0`, 'latin1'));
  for (const [key, value] of records) {
    if (key.startsWith(ENCODED_XATTR)) {
      xattrs.set(unescape(key.slice(ENCODED_XATTR.length), /%([\da-f]{2})/gi), Buffer.from(value, 'base64'));
    } else if (key.startsWith(RAW_XATTR)) {
      const name = key.slice(RAW_XATTR.length);
      if (!records.has(ENCODED_XATTR + name))
        xattrs.set(unescape(name, /%(25|3D)/g), Buffer.from(value, 'latin1'));
    }
  }
  return xattrs;
}

export function xattrRecord(name: string, value: Buffer): PaxRecord {
  return [RAW_XATTR + name.replaceAll('%', '%25').replaceAll('=', '%3D'), value.toString('latin1')];
}

/** For each word, the tag without a name and the tag with one. */
const ACL_WORDS: Record<string, readonly number[]> = {
  user: [ACL_TAG.owner, ACL_TAG.user],
  group: [ACL_TAG.owningGroup, ACL_TAG.group],
  mask: [ACL_TAG.mask],
  other: [ACL_TAG.other],
};

/** `idOf` is asked about the names that come without a number. Undefined if the text is malformed. */
export function parseAclText(text: string, idOf: (kind: string, name: string) => number): Acl | undefined {
  const acl: AclEntry[] = [];
  for (const line of text.replace(/#.*/g, '').split(/[,\n]/)) {
    if (line.trim() === '') continue;
    const match = /^(?:default:)?(user|group|mask|other):(?:([^:]*):)?([r-][w-][x-])(?::(\d+))?$/.exec(
      line.trim(),
    );
    if (!match) return undefined;
    const [, kind, name = '', letters, number = /^\d*$/.test(name) ? name : undefined] = match;
    const tag = ACL_WORDS[kind].at(name ? 1 : 0);
    const id = number === undefined ? idOf(kind, name) : Number(number);
    if (tag === undefined || id >= 2 ** 32) return undefined;
    acl.push({ tag, id, permissions: parseInt(letters.replace(/\w/g, '1').replaceAll('-', '0'), 2) });
  }
  return acl.sort((left, right) => left.tag - right.tag || left.id - right.id);
}

export function formatAclText(acl: Acl): string {
  const lines = acl.map(({ tag, id, permissions }) => {
    const [kind, tags] = Object.entries(ACL_WORDS).find(([, tags]) => tags.includes(tag))!;
    const letters = [...'rwx'].map((letter, index) => (permissions & (4 >> index) ? letter : '-'));
    return `${kind}:${tag === tags[0] ? '' : id}:${letters.join('')}`;
  });
  return lines.join(',');
}
