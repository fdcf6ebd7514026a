/** Examines extended attributes, in the inode and in its block. What can still be read of them is kept. */
import { CorruptionError } from '../../../errors.js';
import { storedValueOffset } from '../../../layout/idle-fields.js';
import { BASE_INODE_SIZE, type Inode } from '../../../layout/inodes/inode.js';
import { InodeXattrs, XattrBlock, type Xattr } from '../../../layout/inodes/xattr.js';
import { INLINE_DATA_KEY, sameKey } from '../../../layout/inodes/xattr-name.js';
import type { Census } from '../scan/census.js';
import { counted, type Report } from '../findings.js';
import type { Subject } from '../subject.js';

const MAGIC_SIZE = 4;

type Place = InodeXattrs | XattrBlock;

/** What examining notes for the pass that follows values into their inodes. */
interface Notes {
  ownsValues?: boolean;
}

/** An inode may hold names without a namespace. A block may not. */
const isNamed = (place: Place, { index }: Xattr): boolean => index !== 0 || place instanceof InodeXattrs;

/** Even an empty value must lie within `room`, or e2fsck can read none of the inode's attributes. */
function faultOf(place: Place, room: number, notes: Notes): string | undefined {
  try {
    const xattrs = place.read();
    notes.ownsValues ||= xattrs.some(({ external }) => external);
    if (!xattrs.every((xattr) => isNamed(place, xattr))) return 'an extended attribute has no namespace';
    if (xattrs.some((xattr) => storedValueOffset(xattr) > (xattr.external ? 0 : room)))
      return 'an extended attribute points outside it';
    return xattrs.length === 0 || place.hashesMatch ? undefined : 'its extended attributes have a wrong hash';
  } catch (error) {
    if (error instanceof CorruptionError) return error.message;
    throw error;
  }
}

/** Rewrites the place from what can be read of it, and returns how many attributes that is. */
function salvage(place: Place): number {
  const kept: Xattr[] = [];
  for (const xattr of place.salvage().filter((xattr) => isNamed(place, xattr))) {
    if (!kept.some((other) => sameKey(other, xattr)) && place.fits([...kept, xattr])) kept.push(xattr);
  }
  place.write(kept);
  return kept.length;
}

export function examineInodeAttributes(inode: Inode, report: Report, notes: Notes = {}): void {
  const place = new InodeXattrs(inode);
  const fault = faultOf(place, inode.bytes.length - BASE_INODE_SIZE - inode.extraSize - MAGIC_SIZE, notes);
  if (fault) report('attributes', fault, `${counted(salvage(place), 'attribute')} kept`);
}

/** Returns the block's new contents, if it needs any. */
export function examineAttributeBlock(
  subject: Subject,
  inode: Inode,
  report: Report,
  notes: Notes,
): Buffer | undefined {
  const number = inode.attributeBlock;
  const drop = (problem: string): undefined => {
    report('attributes', problem, 'the pointer cleared');
    inode.attributeBlock = 0;
  };
  if (!subject.isData(number)) return drop(`its extended attributes cannot be in block ${number}`);
  const block = new XattrBlock(subject.draft.read(number), number, subject.geometry.checksumSeed);
  const fault =
    faultOf(block, subject.blockSize, notes) ??
    (block.intact ? undefined : `its attribute block ${number} fails its checksum`);
  if (!fault) return undefined;
  const { magic, blockCount } = block;
  const kept = salvage(block);
  // With neither mark it is some file's data, however well it reads.
  if (kept === 0 || (magic !== block.magic && blockCount !== block.blockCount)) return drop(fault);
  report('attributes', fault, `${counted(kept, 'attribute')} kept`);
  block.seal();
  return block.bytes;
}

/** Returns false if there is no room for the value. Undefined removes it. */
export function setInlineValue(inode: Inode, value: Buffer | undefined): boolean {
  const place = new InodeXattrs(inode);
  const xattrs = place.read().filter((xattr) => !sameKey(xattr, INLINE_DATA_KEY));
  if (value) xattrs.unshift({ ...INLINE_DATA_KEY, value });
  if (!place.fits(xattrs)) return false;
  place.write(xattrs);
  return true;
}

export function checkAttributeReferences(subject: Subject, census: Census): void {
  for (const [number, owners] of census.attributeOwners()) {
    const block = new XattrBlock(subject.draft.read(number), number, subject.geometry.checksumSeed);
    if (block.references === owners.length) continue;
    const problem = `its attribute block ${number} counts ${counted(block.references, 'owner')}`;
    subject.findings.add('attributes', problem, `set to ${owners.length}`, owners[0]);
    block.references = owners.length;
    block.seal();
    subject.draft.write(number, block.bytes);
  }
}
