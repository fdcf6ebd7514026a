/** What all of the journal's structures share: a header, and integers that are big-endian. */

export const JOURNAL_MAGIC = 0xc03b3998;
export const JOURNAL_BLOCK = {
  descriptor: 1,
  commit: 2,
  superblockV1: 3,
  superblockV2: 4,
  revoke: 5,
} as const;

export const bigEndian = (offset: number, size = 4) => ({
  offset,
  range: 2 ** (8 * size),
  read: (bytes: Buffer, at: number) => bytes.readUIntBE(at + offset, size),
  write: (bytes: Buffer, at: number, value: number) => void bytes.writeUIntBE(value, at + offset, size),
});

export const headerFields = { magic: bigEndian(0x0), type: bigEndian(0x4), sequence: bigEndian(0x8) };

/** Transaction numbers wrap at 32 bits. */
export const nextSequence = (sequence: number): number => (sequence + 1) >>> 0;
