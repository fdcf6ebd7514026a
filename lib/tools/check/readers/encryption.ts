/** An inode's encryption policy, read from whatever is left of its attributes. */
import { CONTEXT_KEY, policyOf } from '../../../layout/inodes/encryption.js';
import { INODE_FLAG, ROOT_INODE, type Inode } from '../../../layout/inodes/inode.js';
import { InodeXattrs, XattrBlock } from '../../../layout/inodes/xattr.js';
import { sameKey } from '../../../layout/inodes/xattr-name.js';
import type { Report } from '../findings.js';
import type { Subject } from '../subject.js';

/** Stands for a policy that lies in an inode of its own, which is taken on trust. */
const EXTERNAL = 'external';

const canBeEncrypted = (inode: Inode): boolean => inode.isFile || inode.isDirectory || inode.isSymlink;

/** Undefined unless the inode has a sound context. */
export function readPolicy(subject: Subject, inode: Inode): string | undefined {
  const contextIn = (place: InodeXattrs | XattrBlock) =>
    place.salvage().find((xattr) => sameKey(xattr, CONTEXT_KEY));
  const block = inode.attributeBlock;
  let context = contextIn(new InodeXattrs(inode));
  if (!context && subject.isData(block))
    context = contextIn(new XattrBlock(subject.draft.read(block), block, subject.geometry.checksumSeed));
  return context && (context.external ? EXTERNAL : policyOf(context.value));
}

/** Whether a directory with that policy may name the inode. */
export function obeysPolicy(subject: Subject, inode: Inode, policy: string | undefined): boolean {
  if (inode.linkCount === 0 || !canBeEncrypted(inode)) return true;
  const own = readPolicy(subject, inode);
  return own !== undefined && (own === policy || own === EXTERNAL || policy === EXTERNAL);
}

/** The flag follows the context, without which no key could decrypt the inode. Its bytes stay as they are. */
export function examineEncryption(subject: Subject, inode: Inode, report: Report): void {
  const isMarked = inode.hasFlag(INODE_FLAG.encrypted);
  if (!isMarked && !subject.has('encrypt')) return;
  const isEncrypted =
    inode.number !== ROOT_INODE && canBeEncrypted(inode) && readPolicy(subject, inode) !== undefined;
  if (isMarked === isEncrypted) return;
  if (isMarked) report('inode', 'it is marked encrypted, but has no usable context', 'the flag cleared');
  else report('inode', 'it has an encryption context, but is not marked encrypted', 'the flag set');
  inode.flags = (inode.flags ^ INODE_FLAG.encrypted) >>> 0;
}
