/**
 * The check of an image that ends before its volume does. The passes would take what is missing for
 * damage, so this only goes through the tree, and names what can no longer be read.
 */
import { getXattr, listXattrs } from '../../core/attributes/xattrs.js';
import { ATTRIBUTES_LOST, PARTLY_LOST, remainsOf } from '../../core/files/remains.js';
import { walk } from '../../core/paths/walk.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError, unlessTruncated } from '../../errors.js';
import { ROOT_INODE } from '../../layout/inodes/inode.js';
import type { Finding } from './findings.js';

export function findLosses(volume: Volume): Finding[] {
  const findings: Finding[] = [];
  const add = (path: Buffer, problem: string, inode: number): void =>
    void findings.push({ kind: 'inode', inode, path: `/${path.toString()}`, problem });
  const examineAttributes = (number: number, path: () => Buffer): void =>
    unlessTruncated(
      () => listXattrs(volume, number).forEach((name) => getXattr(volume, number, name)),
      () => add(path(), ATTRIBUTES_LOST, number),
    );
  try {
    examineAttributes(ROOT_INODE, () => Buffer.alloc(0));
    for (const entry of walk(volume, ROOT_INODE, { lost: add })) {
      const { inode } = entry;
      if (!inode.isDirectory && !remainsOf(volume, inode).isWhole)
        add(entry.path(), PARTLY_LOST, inode.number);
      examineAttributes(inode.number, () => entry.path());
    }
  } catch (error) {
    if (!(error instanceof InodefsError) || error.code !== 'EUCLEAN') throw error;
    findings.push({ kind: 'directory', problem: `the tree cannot be followed further: ${error.message}` });
  }
  return findings;
}
