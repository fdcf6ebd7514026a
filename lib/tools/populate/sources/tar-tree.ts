/**
 * Unpacks a tar's members into a tree. Paths resolve as for a process whose root is the tree's, so
 * no absolute name, ".." or symlink leads out of it. The last member of a name wins.
 */
import fs from 'node:fs';
import { InodefsError } from '../../../errors.js';
import { encodeAcl } from '../../../layout/inodes/acl.js';
import { ACL_RECORDS, parseAclText } from '../../../tar/pax.js';
import { demand } from '../../mkfs/options.js';
import { TarReader } from '../../../tar/reader.js';
import {
  concerning,
  type Contents,
  impliedDirectory,
  type Observer,
  quoted,
  type TreeNode,
} from '../../../tree.js';
import { MAX_SYMLINKS } from '../../../core/paths/paths.js';
import type { Archive } from './archives.js';
import { addWhiteout, isWhiteout } from './overlay.js';

const LARGEST_ACCOUNT_FILE = 2 ** 24;

interface Place {
  readonly directory: TreeNode;
  /** Absent if the path names `directory` itself. */
  readonly name?: string;
}

/** With `lower`, the tar is a layer to lie on that tree, and its hard links may point there. */
export async function readTar(
  { file, isPiped }: Archive,
  observer: Observer,
  lower?: TreeNode,
): Promise<TreeNode> {
  const root = impliedDirectory();
  const about = (path: string, work: () => void): void => {
    try {
      work();
    } catch (error) {
      throw concerning(`${file.name}: ${quoted(path)}`, error);
    }
  };
  /** Hard links that came before their files, by path. */
  const earlyLinks = new Map<string, string>();
  const textAcls: { path: string; node: TreeNode; xattr: string; text: string }[] = [];
  const whiteouts: string[] = [];

  for (const member of new TarReader(file).allMembers(observer.warn, isPiped)) {
    const { path } = member;
    if (lower && isWhiteout(path)) {
      whiteouts.push(path);
      continue;
    }
    earlyLinks.delete(path);
    about(path, () => {
      if ('linkTo' in member) {
        if (!link(root, path, member.linkTo, root)) earlyLinks.set(path, member.linkTo);
        return;
      }
      const node = put(root, path, member.node);
      for (const [xattr, key] of ACL_RECORDS) {
        const text = member.records.get(key);
        if (text && !node.xattrs?.has(xattr)) textAcls.push({ path, node, xattr, text });
      }
    });
    await observer.pause();
  }

  const linkEarlyOnes = (treeOf: (path: string, to: string) => TreeNode): void => {
    for (let before = Infinity; earlyLinks.size < before;) {
      before = earlyLinks.size;
      for (const [path, to] of earlyLinks)
        about(path, () => link(root, path, to, treeOf(path, to)) && earlyLinks.delete(path));
    }
  };
  linkEarlyOnes(() => root);
  // A name of this layer hides the same name below, even while it waits for its own file.
  if (lower)
    linkEarlyOnes((path, to) => ((to !== path && earlyLinks.has(to)) || find(root, to) ? root : lower));
  for (const [path, to] of earlyLinks) {
    about(path, () => demand(false, `it is a hard link to ${quoted(to)}, which the archive lacks`));
  }
  for (const path of whiteouts) addWhiteout(root, path);
  const idOf = accountIds(root, lower);
  for (const { path, node, xattr, text } of textAcls) {
    about(path, () => {
      const acl = parseAclText(text, idOf);
      demand(acl, 'its ACL is malformed');
      (node.xattrs ??= new Map()).set(xattr, encodeAcl(acl, 'xattr'));
    });
  }
  return root;
}

/** Returns the node that stands there now: a directory that was there stays, with the new attributes. */
function put(root: TreeNode, path: string, node: TreeNode): TreeNode {
  const { directory, name } = locate(root, path, true)!;
  const present = name === undefined ? directory : directory.children!.get(name);
  if (present?.children && node.children) {
    return Object.assign(present, node, { children: present.children, xattrs: node.xattrs });
  }
  if (name === undefined || present?.children?.size) {
    throw new InodefsError('EISDIR', 'it would replace a directory that holds other members');
  }
  directory.children!.set(name, node);
  return node;
}

/** Returns false if `tree` has nothing to link to. */
function link(root: TreeNode, path: string, to: string, tree: TreeNode): boolean {
  const node = find(tree, to);
  if (node?.children) throw new InodefsError('EPERM', `it is a hard link to the directory ${quoted(to)}`);
  if (!node) return false;
  node.isLinked = true;
  put(root, path, node);
  return true;
}

function find(root: TreeNode, path: string): TreeNode | undefined {
  const place = locate(root, path, false);
  return place?.name === undefined ? place?.directory : place.directory.children!.get(place.name);
}

/** Follows a symlink in the last name too. */
export function findFile(root: TreeNode, path: string): Contents | undefined {
  for (let symlinks = 0; symlinks <= MAX_SYMLINKS; symlinks++) {
    const node = find(root, path);
    if (node?.target === undefined) return node?.contents;
    path = node.target.startsWith('/') ? node.target : path.slice(0, path.lastIndexOf('/') + 1) + node.target;
  }
  return undefined;
}

/** Follows symlinks in all but the last name. Missing directories are made, or else end the search. */
function locate(root: TreeNode, path: string, make: boolean): Place | undefined {
  const lastFirst = (text: string) =>
    text
      .split('/')
      .filter((name) => name !== '' && name !== '.')
      .reverse();
  const trail = [root];
  const pending = lastFirst(path);
  for (let name, symlinks = 0; (name = pending.pop());) {
    if (name === '..') {
      if (trail.length > 1) trail.pop();
      continue;
    }
    const directory = trail[trail.length - 1];
    if (pending.length === 0) return { directory, name };
    let node = directory.children!.get(name);
    if (!node && !make) return undefined;
    if (!node) directory.children!.set(name, (node = impliedDirectory()));
    if (node.children) {
      trail.push(node);
    } else if (node.target) {
      if (++symlinks > MAX_SYMLINKS) throw new InodefsError('ELOOP', 'too many levels of symbolic links');
      if (node.target.startsWith('/')) trail.length = 1;
      for (const part of lastFirst(node.target)) pending.push(part);
    } else {
      throw new InodefsError('ENOTDIR', `${quoted(name)} is not a directory`);
    }
  }
  return { directory: trail[trail.length - 1] };
}

/** GNU tar writes an ACL's users and groups by name alone. The tree's own accounts come before the host's. */
function accountIds(root: TreeNode, lower = root): (kind: string, name: string) => number {
  const tables = new Map<string, Map<string, number>>();
  const load = (path: string): Map<string, number> => {
    const contents = (find(root, path) ?? find(lower, path))?.contents;
    const own = Buffer.alloc(Math.min(contents?.size ?? 0, LARGEST_ACCOUNT_FILE));
    contents?.open().read(own, 0);
    const text = `${fs.existsSync(path) ? fs.readFileSync(path, 'latin1') : ''}\n${own.toString('latin1')}`;
    return new Map(
      [...text.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)].map(([, name, id]) => [name, Number(id)]),
    );
  };
  return (kind, name) => {
    const path = kind === 'user' ? '/etc/passwd' : '/etc/group';
    if (!tables.has(path)) tables.set(path, load(path));
    const id = tables.get(path)!.get(name);
    demand(
      id !== undefined,
      `its ACL names the unknown ${kind} ${quoted(name)}; make the archive with --xattrs`,
    );
    return id;
  };
}
