/**
 * How the names that callers use relate to those that a directory stores. Mostly they are the same
 * bytes. A case-insensitive directory takes any spelling, and an encrypted one shows its ciphertext
 * encoded. "." and ".." are always themselves.
 */
import { foldingHash, foldName } from '../../layout/directories/case-folding.js';
import { DirectoryRecord, findRecord, isDotName, readEntries } from '../../layout/directories/entry.js';
import { bothHashes, type NameHash } from '../../layout/directories/name-hash.js';
import { noKeyName, parseNoKeyName } from '../../layout/directories/no-key-name.js';

export interface Naming {
  /** The entries of a block, under the names that callers see. */
  readonly entries: typeof readEntries;
  readonly find: typeof findRecord;
  /** Where the index has the name that a caller gives. */
  hash(): NameHash;
}

/** The directory as a naming sees it. */
interface Hashing {
  /** The hash of the index that it has or may get. */
  readonly byteHash: NameHash;
  readonly listsByHash: boolean;
  readonly carriesHashes: boolean;
}

function findFirst(data: Buffer, matches: (record: DirectoryRecord) => boolean): DirectoryRecord | undefined {
  const record = new DirectoryRecord(data);
  do {
    if (record.inode !== 0 && !isDotName(record.name) && matches(record)) return record;
  } while (record.advance());
  return undefined;
}

export const exactNaming = (directory: Hashing): Naming => ({
  entries: readEntries,
  find: findRecord,
  hash: () => directory.byteHash,
});

export const foldedNaming = (directory: Hashing): Naming => ({
  entries: readEntries,
  find(data, name) {
    const exact = findRecord(data, name);
    if (exact || isDotName(name)) return exact;
    const folded = foldName(name);
    return findFirst(data, (record) => foldName(record.name) === folded);
  },
  hash: () => foldingHash(directory.byteHash),
});

export function encryptedNaming(directory: Hashing): Naming {
  const shown = ({ name, hashes }: DirectoryRecord): Buffer => {
    if (isDotName(name)) return name;
    if (directory.carriesHashes) return noKeyName(name, hashes);
    return noKeyName(name, directory.listsByHash ? bothHashes(directory.byteHash, name) : undefined);
  };
  return {
    entries: (data) =>
      readEntries(data).map((entry) => ({
        ...entry,
        name: Buffer.from(shown(new DirectoryRecord(data, entry.at))),
      })),
    find(data, name) {
      if (isDotName(name)) return findRecord(data, name);
      const { start } = parseNoKeyName(name);
      return findFirst(
        data,
        (record) => start.equals(record.name.subarray(0, start.length)) && shown(record).equals(name),
      );
    },
    hash: () => (name) => parseNoKeyName(name).hash,
  };
}
