/** Which names a directory may hold, and what becomes of the others. */
import { isUtf8 } from 'node:buffer';
import { foldName } from '../../../layout/directories/case-folding.js';
import {
  type DirectoryEntry,
  isLegalName,
  MAX_NAME_LENGTH,
  quote,
  SLASH,
} from '../../../layout/directories/entry.js';
import { SHORTEST_CIPHERTEXT } from '../../../layout/inodes/encryption.js';
import { INODE_FLAG, type Inode } from '../../../layout/inodes/inode.js';
import type { Report } from '../findings.js';
import type { Subject } from '../subject.js';
import { obeysPolicy, readPolicy } from './encryption.js';

const STAND_IN = '_'.charCodeAt(0);
const ASCII_END = 0x80;

/** The names that are in use in one directory, in any spelling if it is case-insensitive. */
export class TakenNames {
  private readonly keys = new Set(['.', '..']);

  constructor(
    private readonly directory: Inode,
    entries: readonly DirectoryEntry[] = [],
  ) {
    for (const { name } of entries) this.take(name);
  }

  keyOf(name: Buffer): string {
    return this.directory.foldsNames ? foldName(name) : name.toString('latin1');
  }

  /** Returns false if it was taken already. */
  take(name: Buffer): boolean {
    return this.keys.size < this.keys.add(this.keyOf(name)).size;
  }

  /** Takes the name, or else the first of `name~1`, `name~2` and so on that is free. */
  takeLike(name: Buffer): Buffer {
    let candidate = name;
    for (let count = 1; !this.take(candidate); count++) {
      const suffix = Buffer.from(`~${count}`);
      let stem = name.subarray(0, MAX_NAME_LENGTH - suffix.length);
      while (isUtf8(name) && !isUtf8(stem)) stem = stem.subarray(0, -1);
      candidate = Buffer.concat([stem, suffix]);
    }
    return candidate;
  }
}

export function withSoundNames(
  subject: Subject,
  directory: Inode,
  entries: DirectoryEntry[],
  report: Report,
): DirectoryEntry[] {
  if (directory.hasFlag(INODE_FLAG.encrypted)) return soundCiphertexts(subject, directory, entries, report);
  const isStrict = directory.foldsNames && subject.superblock.hasStrictEncoding;
  const isMisencoded = (name: Buffer): boolean => isStrict && !isUtf8(name);
  const isLegal = (name: Buffer): boolean => isLegalName(name) && !isMisencoded(name);
  const taken = new TakenNames(directory);
  const sound: DirectoryEntry[] = [];
  const unsound: DirectoryEntry[] = [];
  for (const entry of entries) (isLegal(entry.name) && taken.take(entry.name) ? sound : unsound).push(entry);
  for (const entry of unsound) {
    const end = isMisencoded(entry.name) ? ASCII_END : Infinity;
    const legal = Buffer.from(
      entry.name.map((byte) => (byte === 0 || byte === SLASH || byte >= end ? STAND_IN : byte)),
    );
    const name = taken.takeLike(legal.length > 0 ? legal : Buffer.from(`#${entry.inode}`));
    const problem = `the name ${quote(entry.name)} is ${isLegal(entry.name) ? 'there twice' : 'illegal'}`;
    report('entry', problem, `renamed to ${quote(name)}`);
    sound.push({ ...entry, name });
  }
  return sound;
}

/** No name can be made up without the key, so a bad entry goes, and its file ends up in lost+found. */
function soundCiphertexts(
  subject: Subject,
  directory: Inode,
  entries: DirectoryEntry[],
  report: Report,
): DirectoryEntry[] {
  const policy = readPolicy(subject, directory);
  const taken = new TakenNames(directory);
  const faultOf = ({ inode, name }: DirectoryEntry): string | undefined => {
    if (name.length < SHORTEST_CIPHERTEXT) return 'is too short to be encrypted';
    if (!obeysPolicy(subject, subject.inode(inode), policy)) return 'leads out of its encryption policy';
    return taken.take(name) ? undefined : 'is there twice';
  };
  return entries.filter((entry) => {
    const fault = faultOf(entry);
    if (fault) report('entry', `the name of inode ${entry.inode} ${fault}`, 'removed');
    return !fault;
  });
}
