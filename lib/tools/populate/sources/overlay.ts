/**
 * Lays one tree over another, as overlayfs would show them. A whiteout hides what lower layers hold and
 * nothing of its own, so the order within a layer does not matter. No symlink is followed.
 */
import { impliedDirectory, isImplied, type Observer, pathOf, quoted } from '../../../tree.js';
import type { TreeEntry, TreeNode } from '../../../tree.js';

const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

export const isWhiteout = (path: string): boolean => path.startsWith(WHITEOUT, path.lastIndexOf('/') + 1);

/** Changes `root`, and takes the nodes of `layer` for it. */
export function overlay(root: TreeNode, layer: TreeNode, { warn }: Observer): void {
  const pending: [TreeEntry, TreeNode][] = [[{ node: root, name: '' }, layer]];
  for (let next; (next = pending.pop());) {
    const [parent, upper] = next;
    const names = parent.node.children!;
    if (!isImplied(upper)) Object.assign(parent.node, upper, { children: names, xattrs: upper.xattrs });
    if (upper.children!.has(OPAQUE)) names.clear();
    for (const name of upper.children!.keys())
      if (isWhiteout(name)) names.delete(name.slice(WHITEOUT.length));
    for (const [name, node] of upper.children!) {
      if (isWhiteout(name)) continue;
      if (!node.children) {
        names.set(name, node);
        continue;
      }
      const lower = names.get(name);
      const merged = { node: lower?.children ? lower : impliedDirectory(), name, parent };
      if (lower?.target !== undefined && isImplied(node)) {
        warn(`the symlink ${quoted(pathOf(merged))} became a directory: a later layer has names below it`);
      }
      names.set(name, merged.node);
      pending.push([merged, node]);
    }
  }
}

/** Call it once the layer has its other members. Below one that is no directory there is nothing to hide. */
export function addWhiteout(layer: TreeNode, path: string): void {
  const trail = [layer];
  for (const name of path.split('/')) {
    const { children } = trail[trail.length - 1];
    if (!children) return;
    if (name === '..' && trail.length > 1) trail.pop();
    if (name === '' || name === '.' || name === '..') continue;
    if (!children.has(name)) children.set(name, impliedDirectory());
    trail.push(children.get(name)!);
  }
}
