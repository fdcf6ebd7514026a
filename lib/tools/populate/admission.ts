/** Makes a tree one that a volume can hold, or says why it cannot be. */
import { InodefsError } from '../../errors.js';
import { MAX_NAME_LENGTH } from '../../layout/directories/entry.js';
import { isAcl, keyOfName, XATTR_INDEX } from '../../layout/inodes/xattr-name.js';
import { FeatureChoice } from '../mkfs/features.js';
import { demand, type FormatOptions } from '../mkfs/options.js';
import {
  bytesOf,
  impliedDirectory,
  LOST_AND_FOUND,
  pathOf,
  quoted,
  type TreeEntry,
  type TreeNode,
} from '../../tree.js';

/** Adds lost+found, applies `owner`, and drops the attributes that ext has no place for. Returns every node. */
export function admit(root: TreeNode, options: FormatOptions): TreeNode[] {
  const { owner, warn } = options;
  const hasXattrs = new FeatureChoice(options).has('ext_attr');
  const top = root.children!;
  if (!top.has(LOST_AND_FOUND)) {
    top.set(LOST_AND_FOUND, { ...impliedDirectory(0o700), uid: root.uid, gid: root.gid });
  }
  demand(top.get(LOST_AND_FOUND)!.children, `/${LOST_AND_FOUND} must be a directory, for repairs to use`);
  const nodes: TreeNode[] = [];
  const linked = new Set<TreeNode>();
  const dropped = new Set<string>();
  const pending: TreeEntry[] = [{ node: root, name: '' }];
  for (let next; (next = pending.pop());) {
    const entry = next;
    const { node, name } = entry;
    node.children?.forEach((node, name) => pending.push({ node, name, parent: entry }));
    if (name.length > MAX_NAME_LENGTH) {
      throw new InodefsError(
        'ENAMETOOLONG',
        `${quoted(pathOf(entry))}: a name holds at most ${MAX_NAME_LENGTH} bytes`,
      );
    }
    if (name.includes('\0')) demand(false, `${quoted(pathOf(entry))}: a name cannot hold a NUL`);
    if (node.isLinked && linked.size === linked.add(node).size) continue;
    nodes.push(node);
    if (owner) Object.assign(node, { uid: owner.uid, gid: owner.gid });
    if (!node.xattrs) continue;
    for (const xattr of node.xattrs.keys()) {
      if (hasXattrs && canHold(node, xattr)) continue;
      node.xattrs.delete(xattr);
      if (dropped.has(xattr)) continue;
      dropped.add(xattr);
      warn?.(
        `left out the attribute ${quoted(xattr)} where ${hasXattrs ? 'ext' : 'a volume without ext_attr'} cannot hold it, first on ${quoted(pathOf(entry))}`,
      );
    }
  }
  return nodes;
}

function canHold(node: TreeNode, xattr: string): boolean {
  const key = keyOfName(bytesOf(xattr));
  if (key?.index === XATTR_INDEX.user) return Boolean(node.children ?? node.contents);
  if (key?.index === XATTR_INDEX.defaultAcl) return node.children !== undefined;
  return key !== undefined && !(isAcl(key) && node.target !== undefined);
}
