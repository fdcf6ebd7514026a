/** Gives each finding about an inode that inode's path. */
import { INODE_FLAG, ROOT_INODE } from '../../layout/inodes/inode.js';
import type { Census } from './scan/census.js';
import type { Subject } from './subject.js';
import { loadDirectory } from './passes/tree.js';

export function addPaths(subject: Subject, { names, namedIn }: Census): void {
  const listings = new Map<number, Map<number, Buffer>>();
  const nameIn = (directory: number, inode: number): Buffer | string | undefined => {
    if (subject.inode(directory).hasFlag(INODE_FLAG.encrypted)) return `<encrypted name of inode ${inode}>`;
    const listing =
      listings.get(directory) ??
      new Map(loadDirectory(subject, directory).entries.map((entry) => [entry.inode, entry.name]));
    listings.set(directory, listing);
    return listing.get(inode);
  };
  for (const finding of [...subject.findings.list, ...subject.findings.blemishes]) {
    const steps = new Map<number, string>();
    let inode = finding.inode ?? 0;
    for (; inode !== ROOT_INODE && names[inode] > 0 && !steps.has(inode); inode = namedIn[inode]) {
      steps.set(inode, String(nameIn(namedIn[inode], inode)));
    }
    if (inode === ROOT_INODE) finding.path = `/${[...steps.values()].reverse().join('/')}`;
  }
}
