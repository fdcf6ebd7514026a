/** Reads an inode's encryption policy, from whatever is left of its attributes. */
import { CONTEXT_KEY, policyOf } from '../../../layout/inodes/encryption.js';
import { INODE_FLAG, type Inode } from '../../../layout/inodes/inode.js';
import { InodeXattrs, sameKey, XattrBlock } from '../../../layout/inodes/xattr.js';
import type { Subject } from '../subject.js';

/** Undefined unless the inode has both the flag and a sound context. */
export function readPolicy(subject: Subject, inode: Inode): string | undefined {
  if (!inode.hasFlag(INODE_FLAG.encrypted)) return undefined;
  const contextIn = (place: InodeXattrs | XattrBlock) =>
    place.salvage().find((xattr) => sameKey(xattr, CONTEXT_KEY));
  const block = inode.attributeBlock;
  let context = contextIn(new InodeXattrs(inode));
  if (!context && subject.isData(block))
    context = contextIn(new XattrBlock(subject.draft.read(block), block, subject.geometry.checksumSeed));
  return context && policyOf(context.value);
}
