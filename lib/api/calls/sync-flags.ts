/** `chattr +S` asks that each change to a file be durable at once, and `+D` the same for a directory's names. */
import type { Volume } from '../../core/volume/volume.js';
import { INODE_FLAG } from '../../layout/inodes/inode.js';

export function afterChange(volume: Volume, number: number): void {
  if (volume.inode(number).hasFlag(INODE_FLAG.sync)) volume.sync();
}

export function afterNaming(volume: Volume, ...directories: number[]): void {
  const flags = INODE_FLAG.sync | INODE_FLAG.directorySync;
  if (directories.some((number) => volume.inode(number).flags & flags)) volume.sync();
}
