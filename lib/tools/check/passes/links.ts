/** Compares each inode's count of links with the entries that name it. */
import { FILE_TYPE, INODE_FLAG, ROOT_INODE } from '../../../layout/inodes/inode.js';
import type { Census } from '../scan/census.js';
import { counted } from '../findings.js';
import type { Subject } from '../subject.js';
import { MAX_LINKS } from '../../../core/directories/links.js';

export function checkLinkCounts(subject: Subject, census: Census): void {
  const { names, namedIn, linkCounts } = census;
  const isDirectory = (number: number) => census.typeOf(number) === FILE_TYPE.directory;
  const subdirectories = new Map<number, number>();
  for (const number of census.where((number) => names[number] > 0 && isDirectory(number))) {
    subdirectories.set(namedIn[number], (subdirectories.get(namedIn[number]) ?? 0) + 1);
  }
  const linksTo = (number: number) =>
    isDirectory(number) ? 2 + (subdirectories.get(number) ?? 0) : names[number];
  const isInTree = (number: number) => linkCounts[number] > 0 && (names[number] > 0 || number === ROOT_INODE);

  for (const number of census.where((number) => isInTree(number) && linkCounts[number] !== linksTo(number))) {
    const inode = subject.inode(number);
    const overflows = inode.isDirectory && linksTo(number) > MAX_LINKS;
    // Once it has overflowed, a driver leaves the count at 1 however few the links become.
    const mayCountOne = overflows ? subject.has('dir_nlink') : inode.hasFlag(INODE_FLAG.index);
    if (inode.linkCount === 1 && mayCountOne) continue;
    const links = overflows ? 1 : Math.min(linksTo(number), 0xffff);
    subject.findings.add(
      'link count',
      `it counts ${counted(inode.linkCount, 'link')}`,
      `set to ${links}`,
      number,
    );
    if (overflows) subject.superblock.enable('dir_nlink');
    inode.linkCount = links;
    subject.store(inode);
  }
}
